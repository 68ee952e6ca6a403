"""How to read a site's data: the settings of a data set, which `--read` also gives for an analyst's own files."""

import codecs
from collections.abc import Mapping
from datetime import date, datetime
from typing import Literal

from pydantic import Field, field_validator

from fedglm_common import limits
from fedglm_common.config import ConfigPath, Section, validated
from fedglm_common.errors import OptionError

Value = str | bool | int | float | datetime | date
_MOST_PARTS = 1000


class Condition(Section):
    """A row passes if its value meets all that is given. A missing value meets nothing."""

    values: list[Value] | None = None
    #: Numbers or dates. A date without a time includes its whole day.
    min: Value | None = None
    max: Value | None = None


class Reading(Section):
    """What is not set is found from the data, or asked for if the data is ambiguous."""

    encoding: str | None = None
    delimiter: str | None = Field(default=None, pattern=r'^[^"\r\n\x80-\U0010FFFF]$')
    #: Counted from 1, in rows of the file.
    header_row: int | None = Field(default=None, ge=1, le=100)
    #: The rows below the table. Setting it also turns off the search for totals and notes.
    footer_rows: int | None = Field(default=None, ge=0, le=limits.FOOTER_ROWS)
    #: "none" reads a quote as any other character, and "trusted" turns off the search for stray ones.
    quotes: Literal["none", "trusted"] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    #: The earliest year that two digits can mean.
    first_year: int | None = Field(default=None, ge=1000, le=9000)
    sheet: str | None = None
    #: For a database, one of these.
    table: str | None = None
    query: str | None = None
    #: The query is run once for each of these, which takes the place of `:part` in it.
    parts: list[Value] | None = Field(default=None, min_length=1, max_length=_MOST_PARTS)
    #: A SAS format catalog, which holds the value labels.
    catalog: ConfigPath | None = None
    #: From the source's names to the federation's. The settings below use the new names.
    rename: dict[str, str] = Field(default_factory=dict)
    #: The column that says whose row it is. No analyst may use it, and the rules then count patients.
    patient: str | None = None
    missing: dict[str, list[Value]] = Field(default_factory=dict)
    recode: dict[str, dict[str, Value]] = Field(default_factory=dict)
    types: dict[str, Literal["number", "text", "date", "duration"]] = Field(default_factory=dict)
    filter: dict[str, Condition] = Field(default_factory=dict)

    @field_validator("encoding")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise OptionError(f"`{name}` is no encoding. Windows in Western Europe writes `cp1252`.") from None
        return name and codecs.lookup(name).name

    @field_validator("parts")
    @classmethod
    def _distinct(cls, parts: list[Value] | None) -> list[Value] | None:
        if parts and len(set(map(str, parts))) < len(parts):
            raise OptionError("`parts` lists a value twice, so its rows would count twice. List it once.")
        return parts


def check_reading(settings: object) -> Reading:
    if not isinstance(settings, Mapping | None):
        raise OptionError('`read` must map settings to values, as in {"decimal": ","}.')
    return validated(Reading, dict(settings or {}), "`read`")

"""How to read a site's data: the settings of a data set, which `--read` also gives for an analyst's own files."""

import codecs
from collections.abc import Mapping
from typing import Literal

from pydantic import Field, field_validator

from fedglm_common.config import ConfigPath, Section, validated
from fedglm_common.errors import OptionError

Value = str | int | float


class Condition(Section):
    """A row passes if its value meets all that is given. A missing value meets nothing."""

    values: list[Value] | None = None
    min: float | None = None
    max: float | None = None


class Reading(Section):
    """What is not set is found from the data, or asked for if the data is ambiguous."""

    encoding: str | None = None
    delimiter: str | None = Field(default=None, pattern=r'^[^"\r\n\x80-\U0010FFFF]$')
    #: Counted from 1, in rows of the file.
    header_row: int | None = Field(default=None, ge=1, le=100)
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None
    #: A SAS format catalog, which holds the value labels.
    catalog: ConfigPath | None = None
    #: From the source's names to the federation's. The settings below use the new names.
    rename: dict[str, str] = Field(default_factory=dict)
    missing: dict[str, list[Value]] = Field(default_factory=dict)
    recode: dict[str, dict[str, Value]] = Field(default_factory=dict)
    types: dict[str, Literal["number", "text"]] = Field(default_factory=dict)
    filter: dict[str, Condition] = Field(default_factory=dict)

    @field_validator("encoding")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise OptionError(f"`{name}` is no encoding. Windows in Western Europe writes `cp1252`.") from None
        return name and codecs.lookup(name).name


def check_reading(settings: object) -> Reading:
    if not isinstance(settings, Mapping | None):
        raise OptionError('`read` must map settings to values, as in {"decimal": ","}.')
    return validated(Reading, dict(settings or {}), "`read`")

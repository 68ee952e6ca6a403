"""A request: one line of JSON, and then the cells of any tables that it announces."""

import json
from typing import IO, Any, Literal

from pydantic import Field

from fedglm._api.calls.tables import ColumnHeading, read_table
from fedglm._sites.site_names import NamedData
from fedglm_common.config import Section, validated
from fedglm_common.errors import OptionError

FORMAT = 1


class Source(Section):
    """One site's data: a file, or else a table whose cells follow."""

    name: str = ""
    path: str | None = None
    rows: int = Field(default=0, ge=0)
    columns: list[ColumnHeading] = Field(default_factory=list)


class Request(Section):
    format: Literal[1]
    function: str
    #: The formula, the variables or the plan's path; or a result's `stored` text.
    subject: str | list[str] = ""
    options: dict[str, Any] = Field(default_factory=dict)
    #: The options of an earlier fit. Those that this function does not take are passed over.
    inherited: dict[str, Any] = Field(default_factory=dict)
    data: list[Source] | None = None


def read_request(stream: IO[bytes]) -> tuple[Request, list[NamedData] | None]:
    try:
        given = json.loads(stream.readline())
        is_newer = given["format"] > FORMAT
    except (ValueError, TypeError, KeyError, RecursionError):
        raise OptionError(
            'The request must be one line of JSON, as in {"format": 1, "function": "fit", ...}.'
        ) from None
    if is_newer:
        raise OptionError(f"The request has format {given['format']}, and this version reads {FORMAT}. Upgrade fedglm.")
    request = validated(Request, given, "the request")
    if request.data is None:
        return request, None
    return request, [NamedData(source.name, _data_of(source, stream)) for source in request.data]


def _data_of(source: Source, stream: IO[bytes]) -> object:
    return read_table(stream, source.rows, source.columns) if source.path is None else source.path

"""Results as JSON, and back. A design is stored as the JSON form of its wire messages, and checked as they are."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, get_type_hints

from google.protobuf import json_format
from pydantic import TypeAdapter

from fedglm._results.fit import DISPERSIONS, METHODS, RULES, Coefficient, FitRecord, PathRecord, Record
from fedglm._results.summary_table import SummaryTable
from fedglm._results.survival_table import SurvivalTable
from fedglm._results.table import Table
from fedglm._results.validation_table import ValidationTable
from fedglm_common.errors import FedGLMError, OptionError
from fedglm_common.files import read_file
from fedglm_common.glm.families import FAMILIES
from fedglm_common.glm.links import LINKS
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.design import Design
from fedglm_common.wire import models
from fedglm_common.wire.v1 import model_pb2
from fedglm_common.wire.values import decode_choices, encode_choices

FORMAT = 1
_MOST_BYTES = 2**30
DAMAGE = (ValueError, TypeError, KeyError, AttributeError, RecursionError, json_format.Error, FedGLMError)


def fit_as_dict(result: FitRecord) -> dict[str, Any]:
    names = [field.name for field in fields(result) if not field.name.startswith("_")]
    public = {name: _plain(getattr(result, name)) for name in names}
    design = encode_design(result._design, result._types) if result._design else None
    return {"format": FORMAT, **public, "design": design}


def path_as_dict(path: PathRecord) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "powers": [fit.power for fit in path.fits],
        "converged": path.converged,
        "sealed": path.sealed,
        "rounds": max(fit.rounds for fit in path.fits),
        "fits": list(map(fit_as_dict, path.fits)),
    }


def _plain(value: Any) -> Any:
    match value:
        case tuple() if value and isinstance(
            value[0], float | None
        ):  # a row of the covariance, of which there are many
            return list(value)
        case tuple():
            return list(map(_plain, value))
        case Mapping():
            return {key: _plain(each) for key, each in value.items()}
        case Table():
            return value.to_dict()
        case Coefficient():
            return asdict(value)
    return value


def encode_design(design: Design, types: Mapping[str, ColumnType]) -> dict[str, Any]:
    model, agreed = map(json_format.MessageToDict, (models.encode_model(design.model), models.encode_design(design)))
    return {"model": model, "agreed": agreed, "types": encode_choices(types)}


def decode_design(stored: Mapping[str, Any]) -> Design:
    model = models.decode_model(json_format.ParseDict(stored["model"], model_pb2.Model()))
    return models.decode_design(json_format.ParseDict(stored["agreed"], model_pb2.Design()), model, standardised=True)


def _whole_path(result: FitRecord) -> bool:
    table = result.penalty_path
    estimates = result.path_estimates or ()
    if result.penalty_rule not in (None, *RULES) or (result.penalty is None) != (result.l1_ratio is None):
        return False
    return table is None or (
        [len(each) for each in estimates] == [len(result.coefficients)] * len(table.rows)
        and {"penalty", "BIC"} <= set(table.columns)
        and all(isinstance(value, float) and value > 0 for value in (result.penalty, *table["penalty"]))
    )


def _result(stored: dict[str, Any]) -> FitRecord:
    kinds = {name: kind for name, kind in get_type_hints(FitRecord).items() if name in stored and name[0] != "_"}
    values = {name: TypeAdapter(kind).validate_python(stored[name]) for name, kind in kinds.items()}
    if design := stored.get("design"):
        values["_design"] = decode_design(design)
        values["_types"] = decode_choices(ColumnType, design["types"])
    result = FitRecord(**values)
    count = len(result.coefficients)
    tables = [each for each in values.values() if hasattr(each, "rows")]
    whole = (
        {len(result.covariance), *map(len, result.covariance), result._design.size if result._design else count}
        == {count}
        and _whole_path(result)
        and len(result.reference_row or result.coefficients) == count
        and all(0 <= place < count for places in result.terms.values() for place in places)
        and all(row.keys() == set(table.columns) for table in tables for row in table.rows)
    )
    known = result.family in FAMILIES and result.link in LINKS and result.method in METHODS
    if not (whole and known and result.dispersion_method in DISPERSIONS and 0 < result.confidence < 1):
        raise ValueError
    return result


def _refuse(constant: str) -> None:
    raise ValueError


def table_from(stored: dict[str, Any]) -> Table:
    kinds = {"groups": SummaryTable, "medians": SurvivalTable, "calibration": ValidationTable}
    table: Table = TypeAdapter(next((kinds[key] for key in kinds if key in stored), Table)).validate_python(stored)
    if any(row.keys() != set(table.columns) for row in table.rows):
        raise ValueError
    repr(table)  # a summary must have the columns that it shows
    return table


def as_dict(result: Record) -> dict[str, Any]:
    if isinstance(result, Table):
        return result.to_dict()
    return fit_as_dict(result) if isinstance(result, FitRecord) else path_as_dict(result)


def from_dict(stored: dict[str, Any]) -> Record:
    """It raises one of `DAMAGE` for what `as_dict` could not have given."""
    if "rows" in stored:
        return table_from(stored)
    if "fits" not in stored:
        return _result(stored)
    return PathRecord(tuple(map(_result, stored["fits"] or [{}])))


def read_result(path: str | os.PathLike[str]) -> Record:
    """Read what `save` or `--json` wrote."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError("`load` needs the path of a file.")
    content = read_file(Path(path), "result", _MOST_BYTES)
    try:
        stored = json.loads(content, parse_constant=_refuse)
        if stored["format"] <= FORMAT:
            return from_dict(stored)
    except DAMAGE:
        raise OptionError(
            f"{path} is not the result of a fit, or it is damaged. Write one with `--json FILE`."
        ) from None
    raise OptionError(f"{path} has format {stored['format']}, and this version reads {FORMAT}. Upgrade fedglm.")

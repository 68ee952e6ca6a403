"""The answer to each function that a request may name. The figures are those of the public functions."""

import json
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from fedglm._api import functions
from fedglm._api.calls.layout import layout_of
from fedglm._api.calls.request import Request
from fedglm._api.jobs import SealedJob
from fedglm._api.results import Result, StudyResult, result_of
from fedglm._fitting.commands import COMMANDS
from fedglm._options.checks import probability
from fedglm._options.forms import SWITCH
from fedglm._options.keywords import options_of
from fedglm._render.summary import further_tables, method_name
from fedglm._results import stored
from fedglm._results.coefficients import errors_name, meaning, ratio_name, reference_of, require_ratio
from fedglm._results.fit import FitRecord
from fedglm._sites.site_names import NamedData
from fedglm_common import errors
from fedglm_common.errors import FedGLMError, FedGLMWarning, OptionError, listed

Answer = dict[str, Any]
Data = list[NamedData] | None
_KINDS = {
    errors.FormulaError: "formula",
    errors.OptionError: "option",
    errors.DataError: "data",
    errors.RefusedError: "refused",
    errors.UnreachableError: "unreachable",
    errors.MessageError: "message",
}


def answer(request: Request, data: Data) -> Answer:
    if request.function not in _FUNCTIONS:
        raise OptionError(f"There is no function `{request.function}`. The choices are {listed(_FUNCTIONS, 20)}.")
    return _FUNCTIONS[request.function](request, data)


def error_event(error: FedGLMError) -> Answer:
    kind = next((name for each, name in _KINDS.items() if isinstance(error, each)), "other")
    return {"kind": kind, "text": error.with_private(), "status": error.exit_status}


def _keywords(request: Request, data: Data, function: str) -> dict[str, Any]:
    own = options_of(function)
    keywords = {name: value for name, value in request.inherited.items() if name in own} | request.options
    for name, value in keywords.items():
        if name in own and own[name].form is SWITCH and not isinstance(value, bool):  # "no" would count as true
            raise OptionError(f"`{name}` must be true or false, not {value!r}.")
    if keywords.get("json") == "-":
        raise OptionError("`json` must be the path of a file here, since the result is returned anyway.")
    return keywords if data is None else keywords | {"data": data}


def _of_result(result: Any) -> Answer:
    if isinstance(result, SealedJob):
        return {"kind": "job", "id": result.id, "state": result.state, "title": result.title}
    found = {"stored": json.dumps(result.to_dict(), allow_nan=False), "text": result.summary()}
    if not isinstance(result, Result):
        return {"kind": "table" if hasattr(result, "rows") else "path", **found}
    words = {
        "method": method_name(result),
        "response": meaning(result),
        "errors": errors_name(result),
        "ratio": ratio_name(result),
        "tables": [table.summary() for table in further_tables(result)],
    }
    return {"kind": "fit", **found, "layout": layout_of(result), "words": words}


def _analysis(name: str, request: Request, data: Data) -> Answer:
    return _of_result(getattr(functions, name)(request.subject, **_keywords(request, data, name)))


def _fit(request: Request, data: Data) -> Answer:
    keywords = _keywords(request, data, "fit")
    if keywords.pop("ratios", False):  # before the fit, which costs a job
        options = COMMANDS["fit"](request.subject, keywords).options
        require_ratio(options.family, options.link)
    return _of_result(functions.fit(request.subject, **keywords))  # type: ignore[arg-type]


def _comparison(name: str, request: Request, data: Data) -> Answer:
    options = COMMANDS[name](request.subject, _keywords(request, data, name)).options
    test = "F" if isinstance(options.dispersion, str) else "chi-squared"
    return _analysis(name, request, data) | {"test": test}


def _study(request: Request, data: Data) -> Answer:
    study = functions.study(str(request.subject), **_keywords(request, data, "study"))
    if not isinstance(study, StudyResult):
        return _of_result(study)
    return {
        "kind": "study",
        "title": study.title,
        "text": study.summary(),
        "flow": study.flow.to_dict(),
        "warnings": list(study.warnings),
        "results": {name: _of_result(result) for name, result in study.results.items()},
        "failures": {name: error_event(failure) for name, failure in study.failures.items()},
    }


def _columns(request: Request, data: Data) -> Answer:
    return {"columns": functions.column_names(_keywords(request, data, "describe"))}


def _saved_fit(request: Request, confidence: object) -> Result:
    try:
        record = stored.from_dict(json.loads(str(request.subject)))
    except stored.DAMAGE:
        record = None
    if not isinstance(record, FitRecord):
        raise OptionError("That is not the `stored` text of a fit, or it is damaged. Fit the model again.")
    if confidence is not None:
        level: Any = probability(0.95)("confidence", confidence)
        record = replace(record, confidence=level)
    return result_of(record)


def _own_options(request: Request, *names: str) -> dict[str, Any]:
    if unknown := [name for name in request.options if name not in names]:
        raise OptionError(f"`{request.function}` has no option `{unknown[0]}`. It has {listed(names)}.")
    return dict(request.options)


def _intervals(request: Request, data: Data) -> Answer:
    """Wald's, at any level."""
    fit = _saved_fit(request, _own_options(request, "confidence").get("confidence"))
    reference = reference_of(fit)
    rows = [
        {} if row.estimate is None or row.std_error is None else reference.row(row.estimate, row.std_error**2)
        for row in fit.coefficients
    ]
    return {"ci_low": [row.get("conf.low") for row in rows], "ci_high": [row.get("conf.high") for row in rows]}


def _predict(request: Request, data: Data) -> Answer:
    options = _own_options(request, "scale", "site", "times", "read", "confidence")
    if data is None or len(data) != 1:
        raise OptionError("`predict` takes one table or file as its `data`.")
    fit = _saved_fit(request, options.pop("confidence", None))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FedGLMWarning)
        table = fit.predict(data[0].data, **options)
    texts = [str(each.message) for each in caught if each.category is FedGLMWarning]
    return {"columns": {name: table[name] for name in table.columns}, "notes": list(table.notes), "warnings": texts}


_FUNCTIONS: dict[str, Callable[[Request, Data], Answer]] = {
    "fit": _fit,
    "anova": partial(_comparison, "anova"),
    "drop1": partial(_comparison, "drop1"),
    "summarise": partial(_analysis, "summarise"),
    "survival": partial(_analysis, "survival"),
    "study": _study,
    "columns": _columns,
    "intervals": _intervals,
    "predict": _predict,
}

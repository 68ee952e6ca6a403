"""What a validation needs of a saved fit. As text it can be part of a plan, or of a job for the hub."""

import os
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from fedglm._options.declared import Options
from fedglm._results.fit import FitRecord
from fedglm._results.stored import DAMAGE, decode_design, encode_design, read_result
from fedglm_common.arrays import Floats
from fedglm_common.errors import OptionError
from fedglm_common.glm.adjustments import METHODS
from fedglm_common.glm.families import FAMILIES, Feature
from fedglm_common.model.model import Model


class _Stored(BaseModel, allow_inf_nan=False):
    format: Literal[1]
    formula: str
    method: str
    power: float | None
    #: Why it cannot be fitted again to other rows, if it cannot.
    kind: Literal["plain", "mixed", "penalised"]
    #: Whether it had clusters or groups other than the sites.
    has_repeated_rows: bool
    define: dict[str, str]
    subset: list[str]
    estimates: list[float]
    design: dict[str, Any]


def as_text(result: object) -> str:
    """Of a result, or of the file that holds one."""
    result = read_result(result) if isinstance(result, str | os.PathLike) else result
    if not isinstance(result, FitRecord):
        raise OptionError("Give the result of one fit to validate, or the file that `--json` wrote of it.")
    if not FAMILIES[result.family].has(Feature.RISK):
        raise OptionError(
            f"Validation is of predicted risks, and so of a binomial model, and this one is {result.family}. For "
            "rows of your own, use `predict`."
        )
    if result._design is None or not result.converged:
        raise OptionError(
            "This result has no finite estimates, or holds no design. Fit it again, by the default method."
        )
    design = result._design
    # The rest of its model chose its rows, or said how to fit it.
    fitted = design.model
    parts = fitted.response, fitted.failures, fitted.intercept, fitted.terms, fitted.offsets, fitted.weights
    model = Model(fitted.family, fitted.link, *parts)
    stored = _Stored(
        format=1,
        formula=result.formula,
        method=result.method,
        power=result.power,
        kind="mixed" if fitted.random else "plain" if result.penalty is None else "penalised",
        has_repeated_rows=fitted.has_clusters and not fitted.has_site_effects,
        define=result.define,
        subset=list(result.subset),
        estimates=[row.estimate or 0.0 for row in result.coefficients],
        design=encode_design(replace(design, model=model), {}),
    )
    return stored.model_dump_json()


class SavedModel:
    def __init__(self, stored: _Stored) -> None:
        self._stored = stored
        self.formula = stored.formula
        self.define = stored.define
        self.subset = stored.subset
        self.has_repeated_rows = stored.has_repeated_rows
        self.is_mixed = stored.kind == "mixed"
        self.design = decode_design(stored.design)
        self.beta: Floats = np.array(stored.estimates)
        if (
            len(self.beta) != self.design.size
            or not self.design.model.has(Feature.RISK)
            or stored.method not in METHODS
        ):
            raise ValueError

    @classmethod
    def of_text(cls, text: object) -> "SavedModel":
        try:
            return cls(_Stored.model_validate_json(text if isinstance(text, str) else ""))
        except DAMAGE:
            raise OptionError("The model to validate is damaged. Give the file that `--json` wrote of a fit.") from None

    def settled(self, options: Options) -> Options:
        """With those that it was fitted by."""
        model = self.design.model
        stored = self._stored
        return replace(
            options, family=model.family, link=model.link, method=stored.method, power=stored.power, dispersion=1.0
        )

    def check_refitting(self) -> None:
        kind = "has site() among its terms" if self.design.model.site_terms else f"is {self._stored.kind}"
        if kind != "is plain":
            raise OptionError(
                f"`leave_one_site_out` fits the model again without each site, and cannot where it {kind}. Use "
                "`by_site`, or validate a plain fit of the same terms."
            )

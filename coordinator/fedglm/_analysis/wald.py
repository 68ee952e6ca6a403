"""Wald inference, from estimates and their covariance alone."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite, sqrt
from numbers import Real

import numpy as np
from scipy import special

from fedglm_common.arrays import Floats
from fedglm_common.errors import OptionError, listed, nearest

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
Row = dict[str, float | None]


@dataclass(frozen=True)
class Reference:
    """The distribution that statistics are referred to: Student's t on `df` degrees of freedom, or the normal."""

    confidence: float
    df: int | None = None

    @property
    def quantile(self) -> float:
        upper = (1 + self.confidence) / 2
        return float(special.ndtri(upper) if self.df is None else special.stdtrit(self.df, upper))

    def p_value(self, statistic: float) -> float:
        return 2 * float(special.ndtr(-abs(statistic)) if self.df is None else special.stdtr(self.df, -abs(statistic)))

    def joint(self, chi_square: float, count: int) -> Row:
        """A χ² statistic on `count` degrees of freedom. With `df` it is shown and tested as F."""
        if self.df is None:
            return {"df": count, "statistic": chi_square, "p.value": float(special.chdtrc(count, chi_square))}
        ratio = chi_square / count
        return {"df": count, "statistic": ratio, "p.value": float(special.fdtrc(count, self.df, ratio))}

    @property
    def joint_name(self) -> str:
        return "chi-squared" if self.df is None else f"F, with {self.df:,} residual degrees of freedom"

    def row(self, value: float, variance: float) -> Row:
        """An estimate with its error, test and interval."""
        error = sqrt(max(variance, 0)) if isfinite(variance) else None
        statistic = value / error if error else None
        return {
            "estimate": value,
            "std.error": error,
            "statistic": statistic,
            "p.value": None if statistic is None else self.p_value(statistic),
            "conf.low": None if error is None else value - self.quantile * error,
            "conf.high": None if error is None else value + self.quantile * error,
        }


def chi_square(values: Floats, covariance: Floats) -> float | None:
    """None if the covariance is missing or singular, as one that is clustered on few sites can be."""
    if not (
        len(values) and np.isfinite(covariance).all() and np.isfinite(values).all() and (np.diag(covariance) > 0).all()
    ):
        return None
    sizes = np.sqrt(np.diag(covariance))
    strengths, directions = np.linalg.eigh(covariance / sizes / sizes[:, None])
    return float((((values / sizes) @ directions) ** 2 / strengths).sum()) if strengths[0] > 1e-12 else None


def weights_of(contrast: object, names: Sequence[str]) -> Floats:
    """From a mapping of names to weights, or from text such as `arm[T.b] - 2 * arm[T.c]`."""
    pairs = (
        _parsed(contrast, names)
        if isinstance(contrast, str)
        else list(contrast.items())
        if isinstance(contrast, Mapping)
        else []
    )
    weights = np.zeros(len(names))
    for name, weight in pairs:
        if name not in names:
            raise _unknown(str(name), names)
        weights[names.index(name)] += float(weight) if isinstance(weight, Real) else np.nan
    if not (np.isfinite(weights).all() and weights.any()):
        raise OptionError('A contrast is text such as "a[T.b] - a[T.c]", or a dict of weights that are not all zero.')
    return weights


def _unknown(name: str, names: Sequence[str]) -> OptionError:
    return OptionError(
        f"There is no coefficient `{name}`.{nearest(name, names) or f' They are {listed(names)}.'} "
        "A reference level has none, and a weight comes first, as in `0.5 * x`."
    )


def _parsed(text: str, names: Sequence[str]) -> list[tuple[str, float]]:
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    rest = rf"\s*(?:({_NUMBER})\s*\*\s*)?({choices})\s*(?=[+-]|\Z)"
    # A name may begin with a sign, as that of the class -1 does. At the start, that reading comes first.
    first, later = re.compile(rf"\s*([+-]??){rest}"), re.compile(rf"([+-]){rest}")
    pairs, place = [], 0
    while place < len(text):
        if not (found := (later if place else first).match(text, place)):
            raise _unknown(text[place:].strip("+- "), names)
        pairs.append((found[3], float(found[1] + (found[2] or "1"))))
        place = found.end()
    return pairs

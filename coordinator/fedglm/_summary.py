"""Results as plain text, laid out like R's `summary.glm`."""

from collections.abc import Sequence
from math import floor, log10
from textwrap import fill
from typing import TYPE_CHECKING

from fedglm_common.errors import printable

if TYPE_CHECKING:
    from fedglm._result import PathResult, Result

_METHODS = {
    "ml": "maximum likelihood",
    "mean": "mean bias reduction",
    "median": "median bias reduction",
    "mixed": "mean bias reduction, median for the dispersion",
    "correction": "maximum likelihood with bias correction",
    "jeffreys": "Jeffreys-penalised likelihood",
}
_DISPERSIONS = {"fixed": "fixed", "pearson": "Pearson", "score": "from its score"}
_STATUS = {"+inf": "+Inf", "-inf": "-Inf", "aliased": "aliased"}
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))


def format_result(result: "Result") -> str:
    rows = result.coefficients
    letter = "z" if result.dispersion_method == "fixed" else "t"
    estimates, errors, lows, highs = _aligned([(r.estimate, r.std_error, r.ci_low, r.ci_high) for r in rows])
    columns = [
        ["", *(printable(row.name) for row in rows)],
        ["Estimate", *(_STATUS.get(row.status, text) for row, text in zip(rows, estimates, strict=True))],
        ["Std. Error", *errors],
        ["2.5 %", *lows],
        ["97.5 %", *highs],
        [f"{letter} value", *(_statistic(row.statistic) for row in rows)],
        [f"Pr(>|{letter}|)", *(_p_value(row.p_value) for row in rows)],
    ]
    stars = [
        "",
        *(next((s for cut, s in _STARS if r.p_value is not None and r.p_value < cut), "") for r in rows),
    ]
    power = "" if result.power is None else f", power {result.power:g}"
    infinite = any("inf" in row.status for row in rows)
    outcome = "Converged in" if result.converged else "INFINITE ESTIMATES after" if infinite else "NOT CONVERGED after"
    return "\n".join(
        [
            *_heading(result, _METHODS[result.method] + power),
            *(f"{line} {star}".rstrip() for line, star in zip(_table(columns), stars, strict=True)),
            "---",
            "Signif. codes: 0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1",
            "",
            f"Dispersion: {_number(result.dispersion)} ({_DISPERSIONS[result.dispersion_method]})",
            f"Null deviance: {_number(result.null_deviance)} on {result.df_null:,} degrees of freedom",
            f"Residual deviance: {_number(result.deviance)} on {result.df_residual:,} degrees of freedom",
            f"AIC: {_number(result.aic)}",
            f"{outcome} {result.iterations} iterations ({result.passes}-pass), {result.rounds} rounds in all.",
        ]
    )


def format_path(path: "PathResult") -> str:
    first = path.fits[0]
    estimates = _aligned([[fit.coefficients[j].estimate for fit in path.fits] for j in range(len(first.coefficients))])
    columns = [["Power", *(printable(row.name) for row in first.coefficients), "Deviance", "Converged"]]
    for fit, texts in zip(path.fits, estimates, strict=True):
        cells = [_STATUS.get(row.status, text) for row, text in zip(fit.coefficients, texts, strict=True)]
        columns.append([f"{fit.power:g}", *cells, _number(fit.deviance), "yes" if fit.converged else "NO"])
    footer = f"{max(fit.rounds for fit in path.fits)} rounds in all."
    return "\n".join([*_heading(first, _METHODS["jeffreys"]), *_table(columns), "", footer])


def _heading(result: "Result", method: str) -> list[str]:
    dropped = f", after {result.rows_dropped:,} with missing values were dropped" if result.rows_dropped else ""
    fields = {
        "Formula": " ".join(result.formula.split()),
        "Model": f"{result.family}, {result.link} link" + (f'; the event is "{result.event}"' if result.event else ""),
        "Method": method,
        "Sites": f"{', '.join(result.sites)} ({result.ring} ring)",
        "Rows": f"{result.n:,}{dropped}",
    }
    lines = [fill(f"{key + ':':9}{printable(text)}", 100, subsequent_indent=" " * 9) for key, text in fields.items()]
    return [*lines, ""]


def _table(columns: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in columns]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in zip(*columns, strict=True)
    ]


def _aligned(rows: Sequence[Sequence[float | None]]) -> list[list[str]]:
    """Columns with one number of decimals, enough for three digits of each row's larger leading number."""
    sizes = [size for row in rows if (size := max(abs(value or 0) for value in row[:2]))]
    decimals = max((2 - floor(log10(size)) for size in sizes), default=0)
    largest = max((abs(value or 0) for row in rows for value in row), default=0)
    style = f".{max(decimals, 4 if largest < 1e3 else 1)}f" if decimals <= 7 and largest < 1e7 else ".3e"
    return [["" if value is None else format(value, style) for value in column] for column in zip(*rows, strict=True)]


def _statistic(value: float | None) -> str:
    return "" if value is None else format(value, ".2f" if abs(value) < 1e6 else ".2e")


def _p_value(value: float | None) -> str:
    if value is None:
        return ""
    return "<2e-16" if value < 2e-16 else format(value, ".4f" if value >= 1e-3 else ".1e")


def _number(value: float | None) -> str:
    return "not available" if value is None else format(value, ",.1f" if abs(value) >= 1e4 else ".5g")

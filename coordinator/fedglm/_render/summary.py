"""Results as plain text, laid out like R's `summary.glm`."""

from collections.abc import Mapping, Sequence
from math import floor, isclose, log10
from textwrap import fill
from typing import Any

from fedglm._render import survival
from fedglm._results.coefficients import errors_name, meaning
from fedglm._results.cohort_table import CohortTable
from fedglm._results.fit import DISPERSIONS, METHODS, NO_ERRORS, RULES, SUBSAMPLES, FitRecord, PathRecord
from fedglm._results.naming.labels import Labels
from fedglm._results.study import StudyRecord
from fedglm._results.survival_table import SurvivalTable
from fedglm._results.table import Table, aligned, format_number, format_p, table_of
from fedglm._results.validation_table import ValidationTable
from fedglm_common.errors import printable
from fedglm_common.model.model import PATIENT

_STATUS = {"+inf": "+Inf", "-inf": "-Inf", "aliased": "aliased"}
_OPEN: dict[str | None, str] = {"infinite": "Inf", "not converged": "not found"}
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))


def _integration(result: FitRecord) -> str:
    if result.quadrature is None or result.family == "gaussian":
        return ""
    if result.quadrature == 1:
        return ", with Laplace's approximation"
    return f", with adaptive quadrature at {result.quadrature} points"


def subsample_of(result: FitRecord) -> str:
    assert result.approximate is not None
    assert result.share is not None
    size = "" if result.approximate == "iboss" else f" of about {result.share * result.n:,.0f} rows"
    return SUBSAMPLES[result.approximate] + size


def method_name(result: FitRecord) -> str:
    name = estimator_name(result)
    return f"{name}, approximately, on {subsample_of(result)}" if result.approximate else name


def estimator_name(result: FitRecord) -> str:
    if survival.is_firths(result):
        return survival.FIRTH
    if result.penalty is None:
        power = "" if result.power is None else f", power {result.power:{'.3g' if result.random_effects else 'g'}}"
        return METHODS[result.method] + power + _integration(result)
    kind = {0.0: "ridge", 1.0: "lasso"}.get(result.l1_ratio or 0, f"elastic net (l1_ratio {result.l1_ratio:g})")
    chosen = f", chosen by {RULES[result.penalty_rule]}" if result.penalty_rule else ""
    if result.adaptive:
        kind = f"adaptive {kind}"
    return f"{kind} with penalty {result.penalty:.4g}{chosen}"


def random_effects_of(result: FitRecord) -> str:
    """Nothing if it has none."""
    if not result.random_effects:
        return ""
    group = result.random_effects[0]["group"]
    return f"random effects for {result.groups:,} {'sites' if group == 'site()' else f'groups of {group}'}"


def _penalised_lines(result: FitRecord) -> list[str]:
    rows = result.coefficients
    (estimates,) = _aligned([(row.estimate,) for row in rows])
    texts = [_STATUS.get(row.status, text if row.estimate else ".") for row, text in zip(rows, estimates, strict=True)]
    zeros = sum(row.estimate == 0 for row in rows)
    dots = f"A dot is exactly zero: {zeros:,} of {len(rows):,}. " if zeros else ""
    return [*aligned([["", *(printable(row.name) for row in rows)], ["Estimate", *texts]]), "---", dots + NO_ERRORS]


def _coefficient_lines(result: FitRecord) -> list[str]:
    rows = result.coefficients
    profiled = result.intervals == "profile"
    tail = 50 * (1 - result.confidence)
    wald_letter = "z" if result.df_test is None else "t"
    letter = "r" if profiled else wald_letter
    estimates, errors, lows, highs = _aligned([(r.estimate, r.std_error, r.ci_low, r.ci_high) for r in rows])
    columns = [
        ["", *(printable(row.name) for row in rows)],
        ["Estimate", *(_STATUS.get(row.status, text) for row, text in zip(rows, estimates, strict=True))],
        ["Std. Error", *errors],
        [
            f"{tail:.4g} %",
            *(_OPEN.get(row.ci_low_status, text).replace("Inf", "-Inf") for row, text in zip(rows, lows, strict=True)),
        ],
        [f"{100 - tail:.4g} %", *(_OPEN.get(row.ci_high_status, text) for row, text in zip(rows, highs, strict=True))],
        [f"{letter} value", *(_statistic(row.statistic) for row in rows)],
        [f"Pr(>|{letter}|)", *("" if row.p_value is None else format_p(row.p_value) for row in rows)],
    ]
    stars = [
        "",
        *(next((s for cut, s in _STARS if r.p_value is not None and r.p_value < cut), "") for r in rows),
    ]
    lines = [f"{line} {star}".rstrip() for line, star in zip(aligned(columns), stars, strict=True)]
    lines += ["---", "Signif. codes: 0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1"]
    if profiled:
        lines.append("Intervals and tests are by profile likelihood; r is the signed root of the likelihood ratio.")
    if errors_name(result):
        lines.append(f"Standard errors are {errors_name(result)}.")
    if result.cluster not in (None, PATIENT) and len(result.sites) > 1:
        lines.append("Clusters lie within sites: the same name at two sites is two clusters.")
    return lines


def _likelihood_lines(result: FitRecord) -> list[str]:
    if result.ties:
        kind = "partial" if result.baseline else "conditional"
        return [
            f"Log {kind} likelihood: {_number(result.log_likelihood)}",
            *filter(None, [survival.likelihood_ratio(result)]),
        ]
    if result.random_effects:
        kind = "Restricted log-likelihood" if result.method == "reml" else "Log-likelihood"
        return [f"{kind}: {_number(result.log_likelihood)}"]
    dispersion = f"Dispersion: {_number(result.dispersion)} ({DISPERSIONS[result.dispersion_method]})"
    if result.dispersion_std_error:
        dispersion += f", standard error {_number(result.dispersion_std_error)}"
    if result.covariance_type == "subsample":
        return [dispersion]
    return [
        dispersion,
        f"Null deviance: {_number(result.null_deviance)} on {result.df_null:,} degrees of freedom",
        f"Residual deviance: {_number(result.deviance)} on {result.df_residual:,} degrees of freedom",
    ]


def further_tables(result: FitRecord) -> list[Table]:
    """Those that a summary shows below the coefficients."""
    tables = (
        result.variation,
        result.variation_tests,
        result.flow if result.subset or result.widened or result.approximate == "iboss" else None,
        by_constant(result.constants),
        result.crude,
        result.selection,
        result.heterogeneity,
        result.margins,
        result.checks,
        result.calibration,
        result.concordance,
        result.proportional_hazards,
        result.common_slopes,
        by_group(result.table_one, Labels(result.labels)),
        result.by_site if result.by_site and any(result.by_site["site"]) else None,
    )
    return [table for table in tables if table]


def format_result(result: FitRecord) -> str:
    infinite = any("inf" in row.status for row in result.coefficients)
    iterations = "1 iteration" if result.iterations == 1 else f"{result.iterations} iterations"
    failure = "INFINITE ESTIMATES after" if infinite else "NOT CONVERGED after"
    passes = "" if result.random_effects else f" ({result.passes}-pass)"
    outcome = "Converged in" if result.converged else failure
    lines = _coefficient_lines if result.penalty is None else _penalised_lines
    method = method_name(result) + (", which `mean` and `jeffreys` also select" if survival.is_firths(result) else "")
    criteria = f"AIC: {_number(result.aic)}    BIC: {_number(result.bic)}"
    return "\n".join(
        [
            *_heading(result, method),
            *(lines(result) if result.coefficients else ["The model has no coefficient."]),
            "",
            *_likelihood_lines(result),
            *([] if result.covariance_type == "subsample" else [criteria]),
            f"{outcome} {iterations}{passes}, {result.rounds} rounds in all.",
            *(f"\n{table.summary()}" for table in further_tables(result)),
        ]
    )


def by_constant(table: Table | None) -> Table | None:
    """One row for each list of constants."""
    if table is None:
        return None
    lists: dict[tuple[object, object], list[str]] = {}
    for row in table.rows:
        values = lists.setdefault((row["call"], row["constant"]), [])
        open_end = "Inf" if values else "-Inf"
        values.append(open_end if row["value"] is None else f"{row['value']:.7g}")
    rows = [{"call": call, "constant": name, "values": ", ".join(values)} for (call, name), values in lists.items()]
    return table_of(table.title, rows, "The result's `fixed_formula` has them in full, for R.")


def is_two_valued(row: Mapping[str, Any]) -> bool:
    """Of a number in a fit's Table 1: whether it is 0 or 1, and so has the deviation of a share."""
    n, mean, sd = row["n"], row["mean"], row["sd"]
    return bool(sd) and 0 < mean < 1 and isclose(sd * sd * (n - 1) / n, mean * (1 - mean), rel_tol=1e-9)


def by_group(table: Table | None, labels: Labels) -> Table | None:
    """A fit's Table 1 as a journal prints it: one column a group."""
    if table is None:
        return None

    def cell(row: Mapping[str, Any], suffix: str) -> str:
        n, percent, mean, sd = (row[name + suffix] for name in ("n", "percent", "mean", "sd"))
        if n is None:
            return "withheld"
        if row["level"] is not None:
            return f"{n:,} ({percent or 0:.1f}%)"
        if mean is not None and is_two_valued(row):
            return f"{round(n * mean):,} ({100 * mean:.1f}%)"
        return "" if mean is None else format_number(mean) + ("" if sd is None else f" ({format_number(sd)})")

    def names(row: Mapping[str, Any]) -> dict[str, str]:
        name = row["variable"]
        if row["level"] is None and not is_two_valued(row):
            return {"variable": labels.variable(name), "level": "mean (SD)"}
        return {"variable": labels.variable(name), "level": labels.level(name, row["level"] or "1")}

    groups = {"all": "", "with the event": ".event", "without": ".no.event"}
    rows = [
        names(row) | {name: cell(row, suffix) for name, suffix in groups.items() if f"n{suffix}" in row}
        for row in table.rows
    ]
    return table_of(table.title, rows, *table.notes)


def format_study(study: StudyRecord) -> str:
    rows = []
    for each in study.outcomes:
        result = each.result.fits[0] if isinstance(each.result, PathRecord) else each.result
        state = "kept from an earlier run" if each.kept else "done"
        if each.result is None or not each.result.converged:
            state = "FAILED" if each.result is None else "NO FINITE SOLUTION"
        count = result.n if isinstance(result, FitRecord | CohortTable) else None
        events = result.events if isinstance(result, FitRecord | SurvivalTable | ValidationTable) else None
        rows.append({"analysis": each.name, "rows": count, "events": events and round(events), "state": state})
    tables = [study.flow, table_of("Analyses", rows)]
    return "\n\n".join([printable(study.title), *(table.summary() for table in tables if table), *study.offers])


def format_path(path: PathRecord) -> str:
    first = path.fits[0]
    estimates = _aligned([[fit.coefficients[j].estimate for fit in path.fits] for j in range(len(first.coefficients))])
    columns = [["Power", *(printable(row.name) for row in first.coefficients), "Deviance", "Converged"]]
    for fit, texts in zip(path.fits, estimates, strict=True):
        cells = [_STATUS.get(row.status, text) for row, text in zip(fit.coefficients, texts, strict=True)]
        columns.append([f"{fit.power:g}", *cells, _number(fit.deviance), "yes" if fit.converged else "NO"])
    footer = f"{max(fit.rounds for fit in path.fits)} rounds in all."
    return "\n".join([*_heading(first, METHODS["jeffreys"]), *aligned(columns), "", footer])


def _heading(result: FitRecord, method: str) -> list[str]:
    dropped = f", after {result.rows_dropped:,} with missing values were dropped" if result.rows_dropped else ""
    model = (
        [survival.model_name(result), survival.comparison(result)]
        if result.ties
        else [f"{result.family}, {result.link} link", random_effects_of(result)]
    )
    events = f" with {result.events or 0:,.0f} {'events' if result.baseline else 'cases'}" if result.ties else ""
    fields = {
        "Formula": " ".join(result.formula.split()),
        "Model": "; ".join(filter(None, [*model, meaning(result)])),
        "Method": method,
        "Sites": f"{', '.join(result.sites)} ({result.ring} ring)" + (", sealed at the hub" if result.sealed else ""),
        "Rows": f"{result.n:,}{events}{dropped}",
    }
    lines = [fill(f"{key + ':':9}{printable(text)}", 100, subsequent_indent=" " * 9) for key, text in fields.items()]
    return [*lines, ""]


def _aligned(rows: Sequence[Sequence[float | None]]) -> list[list[str]]:
    """Columns with one number of decimals, enough for three digits of each row's larger leading number."""
    leading = [max(abs(value or 0) for value in row[:2]) for row in rows]
    sizes = [size for size in leading if size]
    decimals = max((2 - floor(log10(size)) for size in sizes), default=0)
    largest = max((abs(value or 0) for row in rows for value in row), default=0)
    style = f".{max(decimals, 4 if largest < 1e3 else 1)}f" if decimals <= 7 and largest < 1e7 else ".3e"
    return [["" if value is None else format(value, style) for value in column] for column in zip(*rows, strict=True)]


def _statistic(value: float | None) -> str:
    return "" if value is None else format(value, ".2f" if abs(value) < 1e6 else ".2e")


def _number(value: float | None) -> str:
    return "not available" if value is None else format(value, ",.1f" if abs(value) >= 1e4 else ".5g")

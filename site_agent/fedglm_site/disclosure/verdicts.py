"""The rules, applied to evidence. A refusal names the rule and a way through, and never a level or a count."""

import numpy as np

from fedglm_common.arrays import Floats, Mask
from fedglm_common.errors import RefusedError, overflow_error, refusal
from fedglm_common.model.design import Design
from fedglm_common.ring.rounds import Check, Stage
from fedglm_common.ring.rules import FEWEST_SITES, Rules
from fedglm_common.ring.summary import INVALID, Summary
from fedglm_common.ring.triangle import independent, invert, select
from fedglm_site.compute.spread import ADJUSTMENT_SPREAD, WEIGHT_SPREAD, effective_rows
from fedglm_site.disclosure.evidence import (
    BUCKETS,
    COLUMNS,
    COMPARED,
    DIFFERENCES,
    EXCUSED,
    ISOLATED,
    LEVELS,
    LOST,
    PATIENTS,
    RESPONSE,
    ROWS,
    SITES,
    UNACCEPTED,
)
from fedglm_site.disclosure.groups import judge_groups

_MERGE = 'Merge levels, as in C(x, merge=["a", "b"]) or C(x, keep=["a"]), or leave the variable out.'
#: Unequal weights make 3 rows count for a little less. 1 or 2 rows never count for more than 2.
_UNEQUAL = 0.75


def judge_level_count(label: str, levels: int, rules: Rules) -> None:
    if levels > rules.max_levels:
        raise refusal("max_levels", f"`{label}` has more than {rules.max_levels:g} levels. {_MERGE}")


def too_close(differences: Floats, unaccepted: Floats, rules: Rules) -> Mask:
    return np.asarray((unaccepted > 0) & (differences < rules.min_difference))


def judge_differences(differences: Floats, unaccepted: Floats, rules: Rules) -> None:
    """A job that has settled its rows gets here only if another job has run meanwhile."""
    if too_close(differences, unaccepted, rules).any():
        raise refusal(
            "min_difference",
            f"This job's rows differ from an earlier job's by fewer than {rules.min_difference}, so comparing the "
            "two would expose those rows. Run it again with `--widen`, which needs fedglm 0.2.0 or later at every "
            "site and for the analyst; or leave out the column that is missing in those rows.",
        )


def _judge_rows(census: Summary, rules: Rules, sites: int) -> None:
    if census.number(ROWS) < rules.min_rows:
        raise refusal(
            "min_rows",
            f"There are fewer than {rules.min_rows} usable rows. Leave out columns that are often missing, or take "
            "more rows in `subset`.",
        )
    if PATIENTS in census.sums and census.number(PATIENTS) < rules.min_rows:
        raise refusal("min_rows", f"The usable rows are of fewer than {rules.min_rows} patients. Take a wider cohort.")
    contributing = census.number(SITES)
    excused = census.number(EXCUSED) if EXCUSED in census.sums and contributing >= FEWEST_SITES else 0
    if rules.every_site_contributes and contributing + excused < sites:
        raise refusal(
            "every_site_contributes",
            "One of the sites has no usable row. Leave out the columns that it does not record.",
        )


def judge_census(census: Summary, rules: Rules, sites: int) -> None:
    _judge_rows(census, rules, sites)
    rows = census.number(PATIENTS if PATIENTS in census.sums else ROWS)
    for name in sorted(census.sums):
        if not name.startswith(BUCKETS):
            continue
        label = name.removeprefix(BUCKETS)
        buckets = census.sums[name]
        levels = int((buckets > 0).sum(axis=1).max())
        if levels > rules.max_level_share * rows:
            raise refusal("max_level_share", f"`{label}` is nearly an identifier. Leave it out of the model.")
        judge_level_count(label, levels, rules)
        if ((buckets > 0) & (buckets < rules.min_count)).any():
            raise _rare_level(label, rules)
    differences = census.sums[DIFFERENCES]
    judge_differences(differences, census.sums.get(UNACCEPTED, differences), rules)
    if LOST in census.sums and 0 < census.number(LOST) < rules.min_difference:
        raise refusal(
            "min_difference",
            f"The formula's statistics are of fewer than {rules.min_difference} rows more than the model, so comparing "
            "the two would expose those. Give the constant, the knots or the breaks as numbers.",
        )


def _rare_level(label: str, rules: Rules) -> RefusedError:
    return refusal("min_count", f"A level of `{label}` rests on fewer than {rules.min_count} patients. {_MERGE}")


def few(sums: Floats, rules: Rules) -> Mask:
    return effective_rows(sums) < rules.min_count - _UNEQUAL


def judge_span(span: Summary, check: Check, rules: Rules, sites: int) -> bytes:
    """Returns R⁻¹ of the screened columns, from which each site can find its rows' leverages."""
    if INVALID in span.flags:
        raise overflow_error()
    if check.stage is Stage.DESIGN:
        assert check.design is not None
        _judge_rows(span, rules, sites)
        _judge_design(span, check.design, rules)
        if check.design.model.random:
            judge_groups(span, check.design, rules)
    elif few(span.sums[COLUMNS], rules).any():
        raise refusal("min_count", f"A column in scale() rests on fewer than {rules.min_count} rows. Leave it out.")
    kept = independent(span.triangle)
    inverse = np.zeros_like(span.triangle)
    inverse[np.ix_(kept, kept)] = invert(select(span.triangle, kept))
    return inverse.astype("<f8").tobytes()


def _judge_design(span: Summary, design: Design, rules: Rules) -> None:
    model = design.model
    fewer = f"rests on fewer than {rules.min_count} rows"
    if model.counts:
        fewer += ", once weights are counted"
    if design.size > rules.max_coefficient_share * span.number(ROWS) * (1 + 1e-12):
        raise refusal(
            "max_coefficient_share",
            f"The model has more than {rules.max_coefficient_share:.3g} coefficients for each row. Remove terms.",
        )
    if few(span.sums[RESPONSE], rules).any():
        raise refusal(
            "min_count", f"A class of the response `{model.response.label}` {fewer}. Choose a broader outcome."
        )
    if COMPARED in span.sums and 0 < span.number(COMPARED) < rules.min_count:
        raise refusal(
            "min_count",
            f"Fewer than {rules.min_count} events have anyone else at risk in their stratum. Use fewer strata, or "
            "choose a broader outcome.",
        )
    for label, levels in design.levels.items():
        judge_level_count(label, len(levels), rules)
        if LEVELS + label in span.sums and few(span.sums[LEVELS + label], rules).any():
            raise _rare_level(label, rules)
    rare = few(span.sums[COLUMNS], rules)
    for term, block in zip(model.terms, design.blocks[model.intercept :], strict=True):
        if rare[block.start : block.stop].any():
            name = ":".join(variable.label for variable in term)
            raise refusal("min_count", f"A column of `{name}` {fewer}. Remove the term, or merge its levels.")


def judge_leverage(evidence: Summary, rules: Rules) -> None:
    if evidence.number(ISOLATED):
        raise refusal(
            "max_leverage",
            f"Some combination of the model's columns, response, offset and weights singles out a row (leverage "
            f"above {rules.max_leverage:g}). Remove interactions of small groups, or tame an outlier with log().",
        )


def in_part(error: RefusedError, check: Check) -> RefusedError:
    """If all the rows together have passed, the way through is not the usual one."""
    if check.sampled:
        part = "the subsample does not, and its"
        is_approximate = check.design is not None and check.design.model.share
        remedy = "Raise `--share`, or leave out `--approximate`." if is_approximate else "Leave out `--subsample`."
    elif check.fold is not None:
        part = "a fold of the cross-validation does not, and each fold's"
        remedy = "Use fewer `--folds`, or `--penalty bic`, which needs none."
    else:
        return error
    return refusal(error.rule, f"The rows pass this rule together, but {part} total can be read. {remedy}")


def is_concentrated(summary: Summary, rules: Rules) -> bool:
    """An honest adjustment leans on the rows of high leverage, so it is held to half the threshold."""
    weights, adjustment = (
        effective_rows(summary.sums[name]).min(initial=np.inf) for name in (WEIGHT_SPREAD, ADJUSTMENT_SPREAD)
    )
    return bool(min(weights, 2 * adjustment) < rules.min_effective_rows)

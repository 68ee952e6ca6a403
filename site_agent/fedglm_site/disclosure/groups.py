"""The rules for the groups of a mixed model.

A group may be one patient's rows, so the counts that the rules ask of rows they also ask of groups. A site that is one
group is another matter. Its sums by each random column can be worked out of enough rounds, so its own rows must pass.
"""

from collections.abc import Iterator

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.errors import refusal
from fedglm_common.glm.families import Feature
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.model.design import Basis, Design
from fedglm_common.ring.rules import NO_RULES, Rules
from fedglm_common.ring.summary import NO_TRIANGLE, Layout, Summary
from fedglm_common.ring.triangle import independent, invert, select, triangle_of
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.grouped import GroupBlock
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.matrix.dense import DenseBuilder, RandomColumns
from fedglm_site.compute.passes import merged
from fedglm_site.models.clusters import largest_cluster

GROUPS, SUPPORT, EXPOSED = (f"{COUNT}{name}" for name in ("groups", "support", "exposed"))
_LEVELS = f"{COUNT}groups.of."


def is_mostly_one_cluster(job_rows: JobRows, design: Design, rules: Rules, check_cancelled: CancelCheck) -> bool:
    """Such a cluster stands for the site, whatever it is called."""
    rows = len(job_rows.frame.census(check_cancelled).rows)
    return rows >= rules.min_rows and 2 * largest_cluster(job_rows, design, check_cancelled) > rows


def _exposes_rows(job_rows: JobRows, design: Design, rules: Rules, check_cancelled: CancelCheck) -> bool:
    """Whether the random columns set a few of this site's rows apart. An indicator's leverage is 1 over a count."""
    columns = RandomColumns(design)

    def chunks() -> Iterator[Floats]:
        return map(columns.build, job_rows.frame.rows(design, check_cancelled))

    triangle = merged((Summary(triangle_of(z), {}) for z in chunks()), Layout(design.effect_count, {})).triangle
    kept = independent(triangle)
    whitener = invert(select(triangle, kept))
    leverage = 0.0
    are_indicators = True
    for z in chunks():
        leverage = max(leverage, np.square(z[:, kept] @ whitener).sum(axis=1).max())
        are_indicators &= bool(np.isin(z, (0, 1)).all())
    return leverage > rules.max_leverage or (are_indicators and leverage * rules.min_count > 1 + 1e-9)


def _holders(block: GroupBlock, design: Design, check_cancelled: CancelCheck) -> Summary:
    """The groups that have a row in each column, each class of a binomial or count response, and each level."""
    builder = DenseBuilder(design, Basis.plain(design.width), 2, precise=True)
    held: dict[str, Floats] = {}
    for rows, members in block.chunks(check_cancelled):
        rest = 1 - rows.y if design.model.has(Feature.RISK) else np.ones(len(rows))
        sums = {SUPPORT: members.products(np.ones(len(rows)), np.abs(builder.build(rows, [rows.y, rest]).x))}
        for label, codes in rows.codes.items():
            sums[_LEVELS + label] = np.zeros((block.count, len(design.levels[label])))
            sums[_LEVELS + label][members.groups, codes] = 1
        held = {name: held.get(name, 0) + each for name, each in sums.items()}
    counts = {name: np.count_nonzero(each, axis=0).astype(np.float64) for name, each in held.items()}
    return Summary(NO_TRIANGLE, {**counts, GROUPS: np.array(float(block.count))})


def group_evidence(
    job_rows: JobRows, design: Design, rules: Rules, check_cancelled: CancelCheck, *, is_one_group: bool
) -> dict[str, Floats]:
    """`is_one_group` says that this site is, or nearly."""
    is_exposed = is_one_group and rules != NO_RULES and _exposes_rows(job_rows, design, rules, check_cancelled)
    sums = {EXPOSED: np.array(float(is_exposed))}
    if design.model.has_site_effects:
        return sums
    levels = {_LEVELS + label: (len(each),) for label, each in design.levels.items()}
    layout = Layout(0, {GROUPS: (), SUPPORT: (design.width + 2,), **levels})
    parts = (_holders(block, design, check_cancelled) for block in job_rows.grouped(design, check_cancelled))
    return {**sums, **merged(parts, layout).sums}


def judge_groups(span: Summary, design: Design, rules: Rules) -> None:
    model = design.model
    name = model.cluster_name
    if span.number(EXPOSED):
        raise refusal(
            "min_count",
            f"At some site the random effects of `{name}` rest on fewer than {rules.min_count} rows, or on an outlier. "
            "Remove the random slope, or merge its levels. A site with so few rows in all cannot be a group.",
        )
    if GROUPS not in span.sums:
        return
    if span.number(GROUPS) < rules.min_rows:
        raise refusal(
            "min_rows",
            f"`{name}` has fewer than {rules.min_rows} groups. If they are the sites, write site() in its place. "
            "Otherwise make it a factor of the model.",
        )

    def is_rare(counts: Floats) -> bool:
        return bool(((counts > 0) & (counts < rules.min_count)).any())

    fewer = f"rests on fewer than {rules.min_count} groups of `{name}`"
    support = span.sums[SUPPORT]
    if is_rare(support[design.width :]):
        raise refusal(
            "min_count", f"A class of the response `{model.response.label}` {fewer}. Choose a broader outcome."
        )
    rare = [label for label in design.levels if is_rare(span.sums[_LEVELS + label])]
    for term, block in zip(model.terms, design.blocks[model.intercept :], strict=True):
        if is_rare(support[block.start : block.stop]):
            rare.append(model.term_name(term))
    if rare:
        raise refusal("min_count", f"A level or a column of `{rare[0]}` {fewer}. Remove the term, or merge its levels.")

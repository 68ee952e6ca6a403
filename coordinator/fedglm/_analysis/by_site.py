"""Each site's own fit beside the exact one, with the averages that a meta-analysis would take."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from scipy import special

from fedglm._job.open_job import OpenJob
from fedglm._options.declared import Options
from fedglm._results.reference import Reference
from fedglm._results.table import Table, table_of
from fedglm._solver.columns import Columns
from fedglm._solver.estimate import Estimate
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, RefusedError, listed
from fedglm_common.ring.triangle import column_norms

T = TypeVar("T")

EXACT = "exact"
SIMPLE = "simple average"
WEIGHTED = "inverse-variance average"


def comparable(estimate: Estimate, columns: Columns, pooled: Estimate) -> tuple[Floats, Floats]:
    """A site's estimates and variances by coefficient, NaN where it has none that means what the pooled one does.

    A site that lacks the reference level, say, can estimate none of that factor's coefficients.
    """
    design = estimate.problem.design
    fitted = estimate.problem.basis.columns
    x = columns.triangle[:, design.sources]
    lacking = np.setdiff1d(pooled.problem.basis.columns, fitted)
    norms = column_norms(x)
    mixture = np.linalg.lstsq(x[:, fitted] / norms[fitted], x[:, lacking])[0]
    good = (np.abs(mixture) <= 1e-7 * norms[lacking]).all(axis=1) & (np.array(estimate.statuses) == "finite")
    good &= estimate.settled and estimate.point.dispersion > 0
    values, variances = np.full((2, design.size), np.nan)
    values[fitted[good]] = estimate.coefficients[good]
    variances[fitted[good]] = np.diag(estimate.covariance)[good]
    return values, variances


def at_each_site(
    job: OpenJob, options: Options, work: Callable[[str, OpenJob], T], otherwise: str
) -> tuple[dict[str, T], list[str]]:
    """What a job of each site alone gives, which its rules judge on its own rows; and why any gave nothing.

    `otherwise` says what can be had without the sites' consent.
    """
    found = {}
    unwilling = []
    faults = []
    for name in job.ring.names:
        try:
            with job.ring.another([name]) as ring:
                found[name] = work(name, job.alone(ring, options))
        except (RefusedError, DataError) as error:
            if isinstance(error, RefusedError) and "`site_estimates`" in str(error):
                unwilling.append(name)
            else:
                faults.append(f"Left out of the sites' own figures: {error.naming(name)}")
    if unwilling:
        who = "No site gives" if len(unwilling) == len(job.ring.names) else f"Site {listed(unwilling)} gives no"
        cause = f"{who} figures of its own: that needs `site_estimates` in its policy. Ask the custodians."
        faults.append(f"{cause} {otherwise}")
    return found, faults


def site_table(exact: Table, own: Mapping[str, tuple[Floats, Floats]], confidence: float) -> Table:
    """Cochran's Q tests whether the sites that have a coefficient agree on it."""
    reference = Reference(confidence)
    rows: list[dict[str, Any]] = []
    shown = ("estimate", "std.error", "conf.low", "conf.high")

    def add(term: object, kind: str, site: str | None, row: Mapping[str, Any], **more: Any) -> None:
        rows.append({"term": term, "kind": kind, "site": site, **{key: row[key] for key in shown}, **more})

    for j, pooled in enumerate(exact.rows):
        pairs = {
            site: (values[j], variances[j]) for site, (values, variances) in own.items() if np.isfinite(variances[j])
        }
        for site, pair in pairs.items():
            add(pooled["term"], "site", site, reference.row(*pair))
        if count := len(pairs):
            values, variances = np.array(list(pairs.values())).T
            add(pooled["term"], SIMPLE, None, reference.row(values.mean(), variances.sum() / count**2))
            mean = (values / variances).sum() / (1 / variances).sum()
            q = ((values - mean) ** 2 / variances).sum()
            test = {"Q": q, "I2": max(1 - (count - 1) / q, 0.0) if q else 0.0, "p.value": special.chdtrc(count - 1, q)}
            add(
                pooled["term"],
                WEIGHTED,
                None,
                reference.row(mean, 1 / (1 / variances).sum()),
                **test if count > 1 else {},
            )
        add(pooled["term"], EXACT, None, pooled)
    return table_of(
        "Each site's own fit",
        rows,
        "The averages approximate the exact fit. Q tests whether the sites agree, and I2 is the share of their "
        "spread that chance does not explain.",
    )

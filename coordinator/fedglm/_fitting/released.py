"""What each site released to the analyst, as far as the coordinator can tell. Its own audit log has each message."""

from fedglm._job.open_job import OpenJob
from fedglm._results.fit import FitRecord
from fedglm._results.table import Table, table_of


def released(job: OpenJob, result: FitRecord) -> Table:
    ring = job.ring
    model = job.design.model
    reader = "hub" if ring.sealed else "analyst"
    rows = []
    factors = [
        label
        for label in job.design.levels
        if not any(label == v.label for term in model.site_terms for v in term if v.is_site)
    ]
    alone = set(result.by_site["site"] if result.by_site else ())
    for place, name in enumerate(ring.names):
        own = ["the types of the model's columns"]
        if factors:
            own.append(f"its levels of {', '.join(factors)}")
        if model.site_terms and model.follow_up:
            own.append("its rows, column sums and share of the score, through site()")
        elif model.has_site_effects:
            own.append("its sums by each random effect, mixed with the others'")
        elif model.site_terms:
            own.append("its rows, events and column sums, through site()")
        if result.covariance_type == "cluster":
            own.append("its own score, mixed with the others'")
        if name in alone:
            own.append("its own fit")
        sums = "sums under masks" if ring.kind == "masked" else "sums in the clear"
        receiver = ring.tree.receiver(place)
        to = f"nobody: it gave the {reader} the totals" if receiver is None else f"site {ring.names[receiver]}"
        rows.append({"site": name, "to the analyst": "; ".join(own), "in each round": sums, "passed to": to})
    tables = {
        "the constants of the formula": result.constants,
        "the flow of rows": result.subset or result.widened or ring.study,
        "Table 1": result.table_one,
        "bins of risk": result.checks,
        "marginal effects": result.margins,
        "the sums of the test of common slopes": result.common_slopes,
        "the number of groups": result.groups or result.clusters,
        "counts of patients on a time grid": job.grid or result.periods,
        "the baseline hazard": result.baseline_hazard,
        "counts of concordant pairs": result.concordance,
    }
    sums = "cross-products, scores and deviances"
    if model.folds:
        sums += f" (also of each of {model.folds} folds)"
    if result.periods:
        sums += " (also of each period)"
    if model.subsample:
        sums += " (also of random subsamples)" if model.share else " (also of a random hundredth of the rows)"
    totals = ", ".join([sums, *(name for name, table in tables.items() if table)])
    rules = "The sites' disclosure rules applied." if ring.guarded else "No disclosure rule applied."
    sealing = "The job was sealed: the analyst received this result, and no round. " if ring.sealed else ""
    return table_of(
        "What each site released",
        rows,
        f"Over {ring.rounds} rounds the {reader} received totals over all sites: {totals}. {sealing}"
        f"No row left a site. {rules} Totals are exact: this is not differential privacy.",
    )

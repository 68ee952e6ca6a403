"""The rings in which this site's jobs have run."""

import json
from contextlib import closing
from pathlib import Path

from fedglm_site.custody.ledger import LEDGER, Ledger


def past_rings(state: Path) -> list[set[str]]:
    """Each once, the latest last."""
    if not (state / LEDGER).exists():
        return []
    query = (
        "SELECT sites FROM jobs JOIN job_details USING (id) WHERE sites NOT NULL GROUP BY sites ORDER BY max(opened)"
    )
    with closing(Ledger(state)) as ledger, ledger.transaction() as db:
        return [set(json.loads(sites)) for (sites,) in db.execute(query)]

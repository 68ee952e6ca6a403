"""Analysts whose jobs keep singling out patients. Each refusal is an answer, so their number must be bounded."""

import time

from fedglm_common.database import put
from fedglm_common.errors import OptionError, listed, refusal
from fedglm_site.custody.acts import Act
from fedglm_site.custody.ledger import Ledger, note
from fedglm_site.custody.requests import APPROVED

SUSPENDED = "suspended "
_REINSTATED = "reinstated "


class Suspensions:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def check(self, analyst: str) -> None:
        if self._ledger.setting(SUSPENDED + analyst):
            raise refusal(
                "max_findings",
                "You are suspended here, since several of your jobs would have singled out a patient. The custodian "
                f"can lift that, with `fedglm-site reinstate {analyst} --config site.toml`.",
            )

    def count(self, analyst: str, request: str, job: str, most: int) -> None:
        """A finding. One that the custodian has accepted, or that came before a reinstatement, does not count."""
        since = float(self._ledger.setting(_REINSTATED + analyst) or 0)
        query = """SELECT count(*) FROM findings JOIN proposals ON request = hash
            WHERE analyst = ? AND found > ? AND decision != ?"""
        with self._ledger.transaction() as db:
            if not db.execute("INSERT OR IGNORE INTO findings VALUES (?, ?, ?)", (request, job, time.time())).rowcount:
                return
            (count,) = db.execute(query, (analyst, since, APPROVED)).fetchone()
            if 0 < most <= count:
                put(db, SUSPENDED + analyst, "yes")
                note(db, "suspension", analyst=analyst, findings=count)

    def findings(self, analyst: str) -> list[str]:
        """Their requests, the latest first."""
        query = """SELECT hash FROM findings JOIN proposals ON request = hash
            WHERE analyst = ? GROUP BY hash ORDER BY max(found) DESC"""
        with self._ledger.transaction() as db:
            return [key for (key,) in db.execute(query, (analyst,))]

    def all(self) -> list[str]:
        with self._ledger.transaction() as db:
            names = db.execute("SELECT name FROM settings WHERE name GLOB ?", (f"{SUSPENDED}*",)).fetchall()
        return sorted(name.removeprefix(SUSPENDED) for (name,) in names)

    def lift(self, analyst: str, act: Act) -> None:
        if analyst not in (suspended := self.all()):
            others = f"These are: {listed(suspended)}." if suspended else "Nobody is."
            raise OptionError(f"Analyst `{analyst}` is not suspended. {others}")
        with self._ledger.transaction() as db:
            db.execute("DELETE FROM settings WHERE name = ?", (SUSPENDED + analyst,))
            put(db, _REINSTATED + analyst, str(time.time()))
            note(db, "reinstatement", analyst=analyst, **act.fields)

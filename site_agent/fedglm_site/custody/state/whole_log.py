"""The audit log as a whole: whether it reaches the heads that are known, and which losses are on record."""

import re
from collections.abc import Callable
from pathlib import Path

from fedglm_common.database import put
from fedglm_common.errors import OptionError
from fedglm_common.pki.identity import Identity
from fedglm_common.pki.trust import Trust
from fedglm_site.custody import audit
from fedglm_site.custody.acts import Act
from fedglm_site.custody.audit import Entry
from fedglm_site.custody.ledger import Ledger, note
from fedglm_site.custody.state.pauses import PAUSED, Pause


def checked_head(text: str) -> str:
    head = text.strip().lower()
    if not re.fullmatch(r"[1-9][0-9]*:[0-9a-f]{64}", head):
        raise OptionError("A head is a number, a colon and 64 hexadecimal digits. Copy it whole, as it was printed.")
    return head


def _lost_heads(entry: Entry) -> list[str]:
    if entry.get("event") == "setback":
        return list(entry["heads"])
    return [entry["lost"]] if entry.get("lost") else []


class WholeLog:
    def __init__(
        self,
        folder: Path,
        ledger: Ledger,
        trust: Trust,
        site: Identity,
        take: Callable[[Entry], None] = lambda _: None,
        signed_until: str = "",
    ) -> None:
        """Verifies each entry, and hands it to `take`. `signed_until` is as for `audit.verified`."""
        self._path = folder / audit.FILE
        self._ledger = ledger
        # The ledger is read first, since a running agent goes on writing.
        self._recorded = ledger.setting(audit.HEAD)
        on_record = [head for entry in ledger.unlogged().values() for head in _lost_heads(entry)]
        self._reached = {""}
        self.head = ""
        for head, entry in audit.verified(self._path, trust, site, signed_until):
            self.head = head
            self._reached.add(head)
            on_record += _lost_heads(entry)
            take(entry)
        #: The heads that the log once had, and whose loss is on record.
        self.lost = [head for head in dict.fromkeys(on_record) if head not in self._reached]

    def _missing(self, noted: str) -> list[str]:
        return [
            head
            for head in dict.fromkeys([noted, self._recorded])
            if head not in self._reached and head not in self.lost
        ]

    def check(self, noted: str = "") -> None:
        """It must reach the ledger's head, and one that was noted elsewhere."""
        for head in self._missing(noted):
            raise audit.cut_off(self._path, head, " --head HEAD" if head == noted else "")

    def accept_loss(self, act: Act, noted: str = "") -> list[str]:
        """Returns the heads that are newly on record as lost. If there are any, the site is paused."""
        missing = self._missing(noted)
        with self._ledger.transaction() as db:
            if self._recorded not in self._reached:
                put(db, audit.HEAD, self.head)
            if missing:
                put(db, PAUSED, Pause.LOG_CUT.value)
                note(db, "setback", cause=Pause.LOG_CUT.value, heads=missing, **act.fields)
        return missing

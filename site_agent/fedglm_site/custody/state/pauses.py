"""Why a site takes no job. Only `fedglm-site resume` ends a pause."""

from enum import Enum

from fedglm_site.custody.ledger import Ledger

#: Among the ledger's settings. The second is that it has once forgotten jobs, by a restore or a loss.
PAUSED = "paused"
SET_BACK = "set back"


class Pause(Enum):
    """The values are those that the ledger and the audit log store."""

    BY_CUSTODIAN = "yes"
    RESTORED = "restored"
    LOST = "lost"
    UNWITNESSED = "unwitnessed"
    LOG_CUT = "cut"

    @property
    def event(self) -> str:
        return _EVENTS[self]

    @property
    def cause(self) -> str:
        if self is Pause.BY_CUSTODIAN:
            return "The custodian has paused this site."
        return f"The site is paused until its custodian acts, because {self.event}."


_EVENTS = {
    Pause.BY_CUSTODIAN: "the custodian paused the site",
    Pause.RESTORED: "an earlier copy of its state was restored",
    Pause.LOST: "its state was lost",
    Pause.UNWITNESSED: "the witness of its state is gone, as after a restore on another machine",
    Pause.LOG_CUT: "the end of its audit log was lost",
}


def pause_of(ledger: Ledger) -> Pause | None:
    stored = ledger.setting(PAUSED)
    return Pause(stored) if stored else None

"""Who did something at a site, and why. The audit log has both."""

import getpass
from dataclasses import dataclass

from fedglm_common.errors import OptionError

LONGEST_REASON = 500


@dataclass(frozen=True)
class Act:
    by: str
    reason: str = ""

    def __post_init__(self) -> None:
        if len(self.reason) > LONGEST_REASON:
            raise OptionError(f"A reason may have {LONGEST_REASON} characters at most. Shorten it.")

    @property
    def fields(self) -> dict[str, str]:
        """Of the entry. In the log, `reason` is that of a refusal."""
        return {"by": self.by, "because": self.reason} if self.reason else {"by": self.by}


def by_account(reason: str = "") -> Act:
    """Of the account that runs a command."""
    try:
        return Act(getpass.getuser(), reason)
    except (OSError, KeyError):  # a container's user may have no name
        return Act("unknown", reason)

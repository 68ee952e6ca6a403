"""The counts of a flow diagram. Any two that are shown are equal, or differ by enough patients."""

from collections.abc import Callable, Sequence

import numpy as np

from fedglm_common.errors import MessageError
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.ring.cohort import WITHHELD, Cause, Flow, Step
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.rules import Rules
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame

_REMAINING = f"{COUNT}remaining"
_LOST = f"{COUNT}lost"


class Flowing:
    """What the masked ring asks about `Flow`."""

    def __init__(self, frame: Frame, rules: Rules, require_census: Callable[[], None]) -> None:
        self._frame = frame
        self._rules = rules
        self._require_census = require_census

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        self._require_census()
        if request != Flow(len(self._frame.selection.steps)) or self._frame.model.statistics:
            raise MessageError("The flow is not that of the job's rows.")
        self._frame.census(check_cancelled)
        selection = self._frame.selection
        counts = {_REMAINING: selection.remaining, _LOST: selection.patients_lost(check_cancelled)}
        return Summary(NO_TRIANGLE, {name: np.array(each, dtype=np.float64) for name, each in counts.items()})

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        least = max(self._rules.min_difference, self._rules.min_count)
        is_shown = shown(np.cumsum(summary.sums[_LOST]).tolist(), self._frame.selection.steps, least)
        return Summary(NO_TRIANGLE, {"remaining": np.where(is_shown, summary.sums[_REMAINING], WITHHELD)}), b""

    def clear(self, request: Request, note: bytes) -> None:
        """There is no note."""


def shown(lost: Sequence[float], steps: Sequence[Step], least: int) -> list[bool]:
    """From the patients lost up to each step. It works from the end backwards, so a small step joins the one before.

    The last count is always shown. So is a study's cohort, and so each of its analyses shows the same steps up to that.
    The first count is shown unless it is too close to one of those, and a small first step then joins the next.
    """
    fixed = [place for place, step in enumerate(steps) if step.cause is Cause.STUDY]
    if not 0 < lost[fixed[0] if fixed else -1] < least:
        fixed.append(0)
    is_shown = [False] * len(steps)
    latest = lost[-1]
    for place in reversed(range(len(steps))):
        neighbours = [latest, *(lost[each] for each in fixed)]
        is_fixed = place in (*fixed, len(steps) - 1)
        if is_fixed or not any(0 < abs(lost[place] - other) < least for other in neighbours):
            is_shown[place] = True
            latest = lost[place]
    return is_shown

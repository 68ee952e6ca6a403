"""Where one site stands in pooling a model's statistics. It is what the masked ring asks, as it asks a screening."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fedglm_common.errors import MessageError
from fedglm_common.expressions.tree import Statistic
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.pooling import Constants, ready
from fedglm_common.ring.rounds import Pool, Request
from fedglm_common.ring.rules import NO_RULES, Rules
from fedglm_common.ring.summary import Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame
from fedglm_site.disclosure.memory.remembering import Sketcher
from fedglm_site.disclosure.memory.sketching import of_arguments
from fedglm_site.disclosure.pooling.steps import State, Steps


class Pooling:
    def __init__(self, frame: Frame, rules: Rules, require_census: Callable[[], None]) -> None:
        """`rules` are the strictest of all the sites', since each step is judged on its total."""
        self._frame = frame
        self._rules = rules
        self._require_census = require_census
        self._step = 0
        self._begin(frame.model)

    def _begin(self, model: Analysis) -> None:
        #: With the values that are known so far.
        self.model = model
        self._statistics = ready(model)
        self._steps = Steps(self._statistics, self._rules)
        self._state = State()

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        self._require_census()
        if not self._statistics or request != Pool(self._step, len(self._statistics)):
            raise MessageError("This step of pooling is out of turn.")
        return self._steps.summarise(self._state, self._frame, check_cancelled)

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        state = self._steps.advance(self._state, summary)
        released = request.layout.zero()
        if state.stage == "done":
            figures = {"statistics": np.array(self._steps.values(state)), "done": np.ones(())}
            released = Summary(released.triangle, {**released.sums, **figures})
        return released, state.to_bytes()

    def has_sums(self) -> bool:
        return any(each.statistic is not Statistic.QUANTILE for each in self._statistics)

    def sketcher(self, request: Request, note: bytes) -> Sketcher | None:
        """A quantile is rounded, and is no sum."""
        summed = [each.argument for each in self._statistics if each.statistic is not Statistic.QUANTILE]
        if summed and State.from_bytes(note).stage == "done":
            return partial(of_arguments, self._frame, list(dict.fromkeys(summed)))
        return None

    def clear(self, request: Request, note: bytes) -> None:
        self._state = State.from_bytes(note)
        self._step = self._step + 1
        if self._state.stage == "done":
            values = dict(zip(self._statistics, self._steps.values(self._state), strict=True))
            self._begin(Constants((values,), rounded=self._rules != NO_RULES).put_in(self.model))

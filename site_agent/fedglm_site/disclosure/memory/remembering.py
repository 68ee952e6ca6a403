"""Where the memory stands in a job: before the sums of a design, and before figures that the sites work out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from fedglm_common.errors import MessageError, RefusedError, unchecked_refusal
from fedglm_common.ring.job import Settlement
from fedglm_common.ring.rounds import Check, Recall, Request, Stage
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame
from fedglm_site.disclosure.memory import sketching
from fedglm_site.disclosure.memory.recall import Memory, Recalling
from fedglm_site.disclosure.memory.sketching import Sketched

#: Takes the site's secret.
Sketcher = Callable[[bytes, CancelCheck], list[Sketched]]


class Remembering:
    """What a ring asks about `Recall`."""

    def __init__(self, memory: Memory, frame: Frame, *, rides_on_checks: bool, waits: bool) -> None:
        """`waits` says that the site has approval on."""
        self._memory = memory
        self._frame = frame
        self._rides_on_checks = rides_on_checks
        self._waits = waits
        self._recalls: dict[Stage, Recalling] = {}

    def begin(self, stage: Stage, sketcher: Sketcher) -> None:
        left_out = self._frame.left_out
        drawn = left_out.by_widening | left_out.by_widening_the_study
        sketch = partial(sketcher, self._memory.secret)
        self._recalls[stage] = Recalling(
            self._memory, self._frame.roster, sketch, drawn, glances=not self._rides_on_checks
        )

    def _begin_with(self, check: Check) -> None:
        assert check.design is not None
        if check.stage is Stage.DESIGN:
            self.begin(check.stage, partial(sketching.of_design, self._frame, check.design))
        else:
            arguments = [each.argument for each in check.design.model.scales]
            self.begin(check.stage, partial(sketching.of_arguments, self._frame, arguments))

    def _recall(self, stage: Stage) -> Recalling:
        if stage not in self._recalls:
            raise unchecked_refusal()
        return self._recalls[stage]

    def require(self, stage: Stage) -> None:
        """From here on the columns count as released."""
        self._recall(stage).keep()

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        assert isinstance(request, Recall)
        if self._rides_on_checks:
            raise MessageError("The job has no such request.")
        return self._recall(request.stage).summarise(check_cancelled)

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        assert isinstance(request, Recall)
        return self._recall(request.stage).judge(summary)

    def clear(self, request: Request, note: bytes) -> None:
        assert isinstance(request, Recall)
        self._recall(request.stage).clear(note)

    def settle(self, request: Recall) -> Settlement:
        settlement = self._recall(request.stage).settle()
        return replace(settlement, waits=settlement.waits and self._waits)

    def rides_on(self, check: Check) -> bool:
        """Its first step may ride on the check of the leverages. In a job of the first release, all of it rides."""
        return _is_of_whole_design(check) and (self._rides_on_checks or check.recalls)

    def ride(self, check: Check, check_cancelled: CancelCheck, *, is_refused_anyway: bool) -> Summary:
        """This site's part of the round that rides on a check. If there is no later round, a finding refuses here."""
        if not (check.leverage and self._rides_on_checks):
            self._begin_with(check)
        recall = self._recall(check.stage)
        summary = recall.summarise(check_cancelled)
        if not is_refused_anyway and (refusal := recall.settle().refusal):
            raise RefusedError(refusal)
        return summary

    def judge_rider(self, check: Check, total: Summary) -> tuple[Summary, bytes]:
        return self._recall(check.stage).judge(total)

    def after_check(self, check: Check, note: bytes) -> None:
        if self.rides_on(check):
            self._recall(check.stage).clear(note)
        elif check.leverage and _is_of_whole_design(check):
            self._begin_with(check)


def _is_of_whole_design(check: Check) -> bool:
    """Who is in a fold or a subsample is secret, so no combination with them can be aimed."""
    return check.design is not None and check.fold is None and not check.sampled


class Stepping(Protocol):
    """A judge whose last step releases figures."""

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary: ...

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]: ...

    def clear(self, request: Request, note: bytes) -> None: ...

    def has_sums(self) -> bool:
        """Whether the figures that it is working towards include sums, which alone are held back."""

    def sketcher(self, request: Request, note: bytes) -> Sketcher | None:
        """After that step: of the columns that the figures are sums of. None if there are no such, or at another."""


class Holding:
    """Holds back a judge's figures until the memory has cleared them. The same request again then collects them."""

    def __init__(self, steps: Stepping, remembering: Remembering | None, on_release: Callable[[], None]) -> None:
        self._steps = steps
        self._remembering = remembering
        self._on_release = on_release
        #: The request whose figures are held, and the note on it. Only the last site has the figures.
        self._held: tuple[Request, bytes] | None = None
        self._figures: Summary | None = None

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        if self._held is None:
            if self._remembering is None or not self._steps.has_sums():
                self._on_release()
            return self._steps.summarise(request, check_cancelled, precise=precise)
        assert self._remembering is not None
        if request != self._held[0]:
            raise MessageError("This step is out of turn.")
        self._remembering.require(Stage.FIGURES)
        self._on_release()
        return Summary(NO_TRIANGLE, {})

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        if self._held:
            assert self._figures is not None
            return self._figures, b"collected"
        figures, note = self._steps.judge(request, summary, sites)
        if not (self._remembering and self._steps.sketcher(request, note)):
            return figures, note
        self._figures = figures
        nothing = request.layout.zero()
        return replace(nothing, sums={**nothing.sums, "held": np.ones(())}), note

    def clear(self, request: Request, note: bytes) -> None:
        if self._held:
            self._steps.clear(*self._held)
            self._held = None
        elif self._remembering and (sketcher := self._steps.sketcher(request, note)):
            self._remembering.begin(Stage.FIGURES, sketcher)
            self._held = request, note
        else:
            self._steps.clear(request, note)

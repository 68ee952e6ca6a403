"""Values that a site's workers make and keep, one for each part of a data set, and totals over them.

Whatever is given to a worker is pickled. So work is a function of a module, or a `partial` of one, and it holds no
secret of the site but those derived for that work.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Generic, Protocol, TypeVar, cast

from fedglm_site.cancellation import CancelCheck, never_cancelled

Part = TypeVar("Part")
Made = TypeVar("Made")
#: Gives a new value, and leaves both of its arguments as they were.
Merge = Callable[[Made, Made], Made]
#: Values in one merge.
_FAN_IN = 8


class Held(Protocol):
    """A value on some worker. It is made again if that worker is lost."""

    def release(self) -> None: ...


class Workers(Protocol):
    @property
    def is_lost(self) -> bool:
        """Whether what they held is gone for good, so that the data must be read anew."""

    def start(self, task: Callable[..., object], *arguments: Held) -> Held: ...

    def result(self, held: Held, check_cancelled: CancelCheck) -> Any:
        """It raises the error of the task, or of the first of its arguments that has one."""


def itself(value: Made) -> Made:
    return value


def _chained(first: Callable[..., Part], then: Callable[[Part], Made], *arguments: object) -> Made:
    return then(first(*arguments))


def merge_groups(level: Sequence[Held]) -> list[Sequence[Held]]:
    """From one level of a tree of merges to the next."""
    return [level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN)]


def merge_all(merge: Merge[Made], *values: Made) -> Made:
    return reduce(merge, values)


@dataclass(frozen=True)
class OnWorkers(Generic[Part]):
    workers: Workers
    #: For each part, in order: what `view` makes it of.
    held: Sequence[tuple[Held, ...]]
    view: Callable[..., Part]

    def viewed(self, view: Callable[[Part], Made]) -> "OnWorkers[Made]":
        """Each task makes its view afresh, so that must be quick."""
        return OnWorkers(self.workers, self.held, partial(_chained, self.view, view))

    def beside(self, shared: Held, view: Callable[[Part, Any], Made]) -> "OnWorkers[Made]":
        """A view of each part that was kept, and of a value that they all share."""
        assert self.view is itself
        return OnWorkers(self.workers, [(*own, shared) for own in self.held], view)

    def kept(self, make: Callable[[Part], Made]) -> "OnWorkers[Made]":
        """It must be released."""
        task = self.viewed(make).view
        return OnWorkers(self.workers, [(self.workers.start(task, *own),) for own in self.held], itself)

    def total(self, work: Callable[[Part], Made], merge: Merge[Made], check_cancelled: CancelCheck) -> Made:
        """The order of merging is fixed, so it can be repeated exactly."""
        level = [held for (held,) in self.kept(work).held]
        while len(level) > 1:
            groups = merge_groups(level)
            level = [self.workers.start(partial(merge_all, merge), *group) for group in groups]
            _release([held for group in groups for held in group])
        try:
            total: Made = self.workers.result(level[0], check_cancelled)
        finally:
            _release(level)
        return total

    def fetched(self, check_cancelled: CancelCheck) -> Iterator[Part]:
        """One at a time, while the workers make the next."""
        waiting: list[Held] = []
        try:
            for own in self.held:
                waiting.append(self.workers.start(self.view, *own))
                if len(waiting) > 1:
                    yield self.workers.result(waiting[0], check_cancelled)
                    waiting.pop(0).release()
            yield self.workers.result(waiting[0], check_cancelled)
        finally:
            _release(waiting)

    def release(self) -> None:
        _release([held for own in self.held for held in own])


def _release(values: Sequence[Held]) -> None:
    """Now, and not when Python next collects its garbage."""
    for held in values:
        held.release()


def _uncancelled(work: Callable[[Part, CancelCheck], Made], part: Part) -> Made:
    return work(part, never_cancelled)


class Divisible(Generic[Part]):
    """Some rows, which are either at hand or in parts on the workers. A part is of the same class as the whole."""

    def parts(self) -> OnWorkers[Part] | None:
        """None if they are at hand."""
        raise NotImplementedError

    def total(
        self, work: Callable[[Part, CancelCheck], Made], merge: Merge[Made], check_cancelled: CancelCheck
    ) -> Made:
        """Do the work where the rows are."""
        parts = self.parts()
        if parts is None:
            return work(cast(Part, self), check_cancelled)
        return parts.total(partial(_uncancelled, work), merge, check_cancelled)

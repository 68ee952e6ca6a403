"""Several solvers in the same rounds. Each runs on a thread of its own, and knows nothing of the others."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from itertools import islice
from queue import SimpleQueue
from typing import TypeVar

from fedglm._solver.problem import Ask
from fedglm_common.model.design import Design
from fedglm_common.ring.rounds import Bundle, DesignRequest, Request, Scoring, most_parts
from fedglm_common.ring.summary import NO_TRIANGLE, Summary

T = TypeVar("T")


class _Abandoned(BaseException):
    """A round failed, or another solver did."""


class _Solver(threading.Thread):
    """It runs only while the scheduler waits for it, so the order of requests is always the same."""

    def __init__(self, task: Callable[[Ask], object]) -> None:
        super().__init__(daemon=True)
        self._task = task
        self.outcome = Future[object]()
        self.requests = SimpleQueue[DesignRequest | None]()
        self.answers = SimpleQueue[Summary | None]()

    def _ask(self, request: Request) -> Summary:
        assert isinstance(request, DesignRequest)
        self.requests.put(request)
        if (answer := self.answers.get()) is None:
            raise _Abandoned
        return answer

    def run(self) -> None:
        try:
            self.outcome.set_result(self._task(self._ask))
        except BaseException as error:
            self.outcome.set_exception(error)
        self.requests.put(None)


def _asked_together(ask: Ask, requests: Sequence[DesignRequest], most: int) -> Iterator[Summary]:
    """The answer to each. One that is a bundle itself gets a bundle's."""
    parts = [part for request in requests for part in request.evaluations]
    order = sorted(range(len(parts)), key=lambda place: not isinstance(parts[place], Scoring))
    answers: dict[int, Summary] = {}
    for start in range(0, len(order), most):
        places = order[start : start + most]
        chosen = tuple(parts[place] for place in places)
        totals = ask(Bundle(chosen[0].design, chosen)).parts if len(chosen) > 1 else (ask(chosen[0]),)
        answers.update(zip(places, totals, strict=True))
    in_turn = (answers[place] for place in range(len(parts)))
    for request in requests:
        own = tuple(islice(in_turn, len(request.evaluations)))
        yield Summary(NO_TRIANGLE, {}, parts=own) if isinstance(request, Bundle) else own[0]


def in_shared_rounds(ask: Ask, tasks: Sequence[Callable[[Ask], T]], design: Design, width: int) -> list[T]:
    """The tasks' results. As many run at once as one round can carry for so many coefficients."""
    solvers = list(map(_Solver, tasks))
    waiting = solvers[::-1]
    active: dict[_Solver, DesignRequest] = {}
    most = most_parts(design, width)

    def advance(solver: _Solver) -> None:
        if request := solver.requests.get():
            active[solver] = request
        else:
            active.pop(solver, None)
            solver.outcome.result()

    try:
        while waiting or active:
            while waiting and len(active) < most:
                waiting[-1].start()
                advance(waiting.pop())
            answers = list(_asked_together(ask, list(active.values()), most))
            for solver, answer in zip(list(active), answers, strict=True):
                solver.answers.put(answer)
                advance(solver)
    finally:
        for solver in active:
            solver.answers.put(None)
    return [solver.outcome.result() for solver in solvers]  # type: ignore[misc]

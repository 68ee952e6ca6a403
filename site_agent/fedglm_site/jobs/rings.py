"""A site's part in each of the two rings: what it passes on, and where the rules are judged."""

from collections.abc import Callable, Mapping
from typing import Protocol

from fedglm_common.digest import digest
from fedglm_common.errors import ALL_SITES, DataError, FedGLMError, MessageError, RefusedError, listed
from fedglm_common.masking.fixed_point import Codec
from fedglm_common.masking.masks import Masks
from fedglm_common.ring.job import Reply, Round, RunningTotal
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.rules import Rules, strictest
from fedglm_common.ring.summary import Summary
from fedglm_site.cancellation import CancelCheck

#: Waits for the predecessors' running totals. The first site of a ring has none, and a site in a tree may have several.
Receive = Callable[[], list[RunningTotal]]


class RingPart(Protocol):
    def own(self, round: Round, check_cancelled: CancelCheck) -> Summary:
        """This site's summary."""

    def fold(self, round: Round, own: Summary, receive: Receive) -> RunningTotal | Reply:
        """The running total for the next site, or at the last site the reply to the coordinator."""

    def accept(self, note: bytes) -> None:
        """Take the verdict on the check before this call, if there was one."""


class Judge(Protocol):
    """What a ring needs of whoever answers a request: a screening, the pooling of statistics, and so on."""

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary: ...

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        """What may be released of the total, and the note for the other sites."""

    def clear(self, request: Request, note: bytes) -> None: ...


def _misfit(round: Round) -> MessageError:
    return MessageError(f"The predecessor's summary does not fit round {round.number}.")


class QrPart:
    """The next site reads the running total, so each site judges its own summary before adding it."""

    def __init__(self, judge: Judge, *, last: bool) -> None:
        self._judge = judge
        self._last = last

    def own(self, round: Round, check_cancelled: CancelCheck) -> Summary:
        own = self._judge.summarise(round.request, check_cancelled, precise=round.precise)
        if round.request.gives_note and round.request.too_rough(own):
            return self._judge.summarise(round.request, check_cancelled, precise=True)
        return own

    def fold(self, round: Round, own: Summary, receive: Receive) -> RunningTotal | Reply:
        total, note = self._judge.judge(round.request, own, sites=1)
        if round.request.gives_note:
            self._judge.clear(round.request, note)
        for received in receive():
            if not isinstance(received, Summary) or received.layout != round.request.layout:
                raise _misfit(round)
            total = received.merge(total)
        if not self._last:
            return total
        return Reply(too_rough=True) if round.request.too_rough(total) else Reply(total)

    def accept(self, note: bytes) -> None:
        """Each site has reached its own verdict."""


class MaskedPart:
    """Only the last site can read anything, and only the total. It judges that for all."""

    def __init__(self, judge: Judge, masks: Masks, rules: Mapping[str, Rules], *, last: bool) -> None:
        """`rules` holds each site's own."""
        self._judge = judge
        self._masks = masks
        self._rules = rules
        self._last = last
        self._awaited: tuple[Request, bytes] | None = None

    def own(self, round: Round, check_cancelled: CancelCheck) -> Summary:
        return self._judge.summarise(round.request, check_cancelled, precise=round.precise)

    def fold(self, round: Round, own: Summary, receive: Receive) -> RunningTotal | Reply:
        request = round.request
        codec = Codec(own.layout, wide=round.wide, short=round.short)
        context = digest(round)
        # All that does not need the predecessor comes first, so that a long ring waits only for additions.
        value = codec.encode(own) + self._masks.net(context, codec.size)
        for received in receive():
            if not isinstance(received, bytes) or len(received) != codec.size:
                raise _misfit(round)
            value += int.from_bytes(received, "little")
        running_total = (value & ((1 << 8 * codec.size) - 1)).to_bytes(codec.size, "little")
        if not self._last:
            self._awaited = (request, context) if request.gives_note else None
            return running_total
        total = codec.decode(running_total, self._masks.sites)
        if total is None:
            return Reply(too_narrow=True)
        if request.too_rough(total):
            return Reply(too_rough=True)
        try:
            released, note = self._judge.judge(request, total, self._masks.sites)
        except (RefusedError, DataError) as error:
            raise type(error)(self._attributed(error)) from None
        if not request.gives_note:
            return Reply(released)
        self._judge.clear(request, note)
        return Reply(released, self._masks.seal(context, note))

    def _attributed(self, error: FedGLMError) -> str:
        """It is not about this site. Say whose threshold it was, so that the analyst asks the right custodian."""
        if len(self._rules) == 1:
            return str(error)
        rule = error.rule if isinstance(error, RefusedError) else ""
        applied = getattr(strictest(self._rules.values()), rule, None)
        owners = [site for site, rules in self._rules.items() if getattr(rules, rule, None) == applied]
        whose = "" if len(owners) == len(self._rules) else f" Site {listed(owners)} sets this threshold."
        return f"{ALL_SITES}{error}{whose}"

    def accept(self, note: bytes) -> None:
        if self._awaited and note:
            request, context = self._awaited
            self._awaited = None
            self._judge.clear(request, self._masks.unseal(context, note))

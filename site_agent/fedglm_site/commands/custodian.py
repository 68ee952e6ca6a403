"""What a custodian sees and does, by a command or in the console. The agent need not be running."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from fedglm_common.errors import OptionError, RefusedError, listed
from fedglm_common.pki.credentials import load_authorities
from fedglm_site.custody import set_apart
from fedglm_site.custody.acts import Act
from fedglm_site.custody.audit import Entry
from fedglm_site.custody.enforcer import data_changes
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.past.data_changes import Change
from fedglm_site.custody.requests import Requests
from fedglm_site.custody.state.pauses import PAUSED, Pause, pause_of
from fedglm_site.custody.state.whole_log import WholeLog
from fedglm_site.custody.state.witness import Witness
from fedglm_site.custody.suspensions import Suspensions
from fedglm_site.service.config import SiteConfig

#: They are of no use once the log is verified, and take most of an entry's memory.
_PROOFS = ("previous", "signature", "certificate")


class DataChange(NamedTuple):
    dataset: str
    #: The hash of the request about it.
    name: str
    words: str
    #: Whether it looks like an accident.
    is_alarming: bool


class VerifiedLog(NamedTuple):
    entries: list[Entry]
    #: Those that the agent has yet to sign.
    unlogged: list[Entry]
    head: str
    #: The heads that it once had, and whose loss is on record.
    lost: list[str]
    #: A restore or a loss that the custodian has not yet answered by resuming.
    setback: Pause | None


class CustodianActions:
    def __init__(self, config: SiteConfig) -> None:
        config.require_state()
        self.config = config
        self.ledger = Ledger(config.state)
        self.requests = Requests(self.ledger)
        self.suspensions = Suspensions(self.ledger)
        self._witness = Witness(config.witness, self.ledger)
        self._new_setback = self._witness.review()

    def close(self) -> None:
        self._witness.review()
        self.ledger.close()

    def set_apart(self, request: str) -> list[set_apart.Count]:
        """For each of its custom variables. This reads the data."""
        found = self.requests.custom_parts(request)
        if found is None:
            return []
        dataset, parts = found
        if dataset not in self.config.datasets:
            return [set_apart.uncounted(f"There is no data set `{dataset}` any more.")]
        return list(set_apart.counts(self.config.datasets[dataset].open(), parts))

    @contextmanager
    def _changes(self, dataset: str | None) -> Iterator[dict[DataChange, Change]]:
        datasets = self.config.datasets
        if dataset is not None and dataset not in datasets:
            raise OptionError(f"There is no data set `{dataset}`. These are configured: {listed(datasets)}.")
        staging = self.config.limits.capacity().staging
        with ExitStack() as stack:
            found = {}
            for name in [dataset] if dataset else datasets:
                register = data_changes(self.ledger, name)
                if change := stack.enter_context(register.unaccepted_change(datasets[name].open(), staging)):
                    found[DataChange(name, register.name(change), change.in_words(name), bool(change.alarm))] = change
            yield found

    def unaccepted_change(self, dataset: str) -> DataChange | None:
        with self._changes(dataset) as found:
            return next(iter(found), None)

    def accept_change(
        self, dataset: str | None, act: Act, *, anyway: bool, seen: str | None = None
    ) -> tuple[DataChange | None, bool]:
        """The change, and whether it was accepted. `seen` is the name of the one that the custodian looked at."""
        with self._changes(dataset) as found:
            if len(found) > 1:
                names = [each.dataset for each in found]
                raise OptionError(f"Several data sets have changed: {listed(names)}. Name one with `--dataset`.")
            for described, change in found.items():
                if (described.is_alarming and not anyway) or seen not in (None, described.name):
                    return described, False
                data_changes(self.ledger, described.dataset).accept(change, act)
                return described, True
        return None, False

    def pause(self, act: Act) -> None:
        self.ledger.note("pause", **act.fields)
        self.ledger.set(PAUSED, (pause_of(self.ledger) or Pause.BY_CUSTODIAN).value)

    def resume(self, act: Act) -> None:
        if self._new_setback:
            raise RefusedError(f"{self._new_setback.cause} Read `fedglm-site audit`, and then run this again.")
        self.ledger.note("resume", **act.fields)
        self.ledger.set(PAUSED, "")

    def accept_loss(self, noted: str, act: Act) -> list[str]:
        """Returns the heads that are newly on record as lost."""
        config = self.config
        log = WholeLog(config.state, self.ledger, load_authorities(config.tls), config.identity())
        lost = log.accept_loss(act, noted)
        self._witness.begin_era()
        return lost

    def verified_log(self, noted: str = "", signed_until: str = "") -> VerifiedLog:
        """It must reach the head that was `noted`. `signed_until` is as for `audit.verified`."""
        config = self.config
        entries: list[Entry] = []

        def take(entry: Entry) -> None:
            entries.append({key: value for key, value in entry.items() if key not in _PROOFS})

        log = WholeLog(config.state, self.ledger, load_authorities(config.tls), config.identity(), take, signed_until)
        log.check(noted)
        pause = pause_of(self.ledger)
        setback = None if pause in (Pause.BY_CUSTODIAN, Pause.LOG_CUT) else pause
        return VerifiedLog(entries, list(self.ledger.unlogged().values()), log.head, log.lost, setback)

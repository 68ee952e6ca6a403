"""The mandates that the hub has presented, and how much of each it has used.

An honest hub concludes a mandate once its job is over, and it is then refused for good. One that does not can open
jobs again, as it must after a fault. That is bounded: in number, in rounds, in time, and to one version of the data.
"""

import time
from typing import NamedTuple

from cryptography import x509

from fedglm_common import limits
from fedglm_common.errors import DataError, JobLostError, RefusedError
from fedglm_common.ring.job import Job
from fedglm_common.ring.mandate import Mandate
from fedglm_common.settings.policy import Budgets
from fedglm_common.wire.mandates import decode_mandate, opened
from fedglm_common.wire.v1 import site_pb2
from fedglm_site.custody.ledger import Ledger

_MOST_HELD = 32
#: Times its jobs' budgets, so that one can begin again after a fault.
_ROUNDS_ALLOWED = 2
_AGAIN = "If its analyst wants it run, they must submit it again."


class Signed(NamedTuple):
    mandate: Mandate
    #: The analyst's.
    certificate: x509.Certificate

    @classmethod
    def of(cls, message: site_pb2.SignedMandate) -> "Signed":
        certificate, content = opened(message)
        return cls(decode_mandate(content), certificate)


def _spent() -> RefusedError:
    return RefusedError(f"The signed job has already ended here, so this is a replay. {_AGAIN}")


def _check_dates(mandate: Mandate) -> None:
    if mandate.expires < time.time():
        raise RefusedError(f"The signed job has expired. {_AGAIN}")
    if mandate.expires > time.time() + (limits.MANDATE_DAYS + 1) * limits.DAY_SECONDS:
        raise RefusedError(f"The job is signed for more than {limits.MANDATE_DAYS} days. Check the clocks.")


class Mandates:
    def __init__(self, ledger: Ledger) -> None:
        self._transaction = ledger.transaction
        #: Those that were read lately.
        self._held: dict[str, Signed] = {}

    def present(self, mandate: Mandate, message: site_pb2.SignedMandate) -> None:
        _check_dates(mandate)
        content = message.SerializeToString(deterministic=True)
        with self._transaction() as db:
            db.execute("UPDATE mandates SET signed = NULL WHERE signed NOT NULL AND expires < ?", (time.time(),))
            db.execute("INSERT OR IGNORE INTO mandates VALUES (?, ?, ?)", (mandate.id, mandate.expires, content))
            (kept,) = db.execute("SELECT signed FROM mandates WHERE id = ?", (mandate.id,)).fetchone()
        if kept is None:
            raise _spent()
        if kept != content:
            raise RefusedError(f"Another job was signed under the same id. {_AGAIN}")

    def get(self, mandate_id: str) -> Signed:
        with self._transaction() as db:
            if (signed := self._held.get(mandate_id)) is None:
                found = db.execute("SELECT signed FROM mandates WHERE id = ?", (mandate_id,)).fetchone()
                if found is None:
                    raise JobLostError("The hub has presented no signed job under this id.")
                if found[0] is None:
                    raise _spent()
                if len(self._held) >= _MOST_HELD:
                    del self._held[next(iter(self._held))]
                signed = self._held[mandate_id] = Signed.of(site_pb2.SignedMandate.FromString(found[0]))
        _check_dates(signed.mandate)
        return signed

    def conclude(self, mandate_id: str) -> bool:
        """Returns whether there is such a mandate."""
        with self._transaction() as db:
            self._held.pop(mandate_id, None)
            return bool(db.execute("UPDATE mandates SET signed = NULL WHERE id = ?", (mandate_id,)).rowcount)

    def still_open(self) -> list[str]:
        query = "SELECT id FROM mandates WHERE signed NOT NULL AND expires > ?"
        with self._transaction() as db:
            return [mandate_id for (mandate_id,) in db.execute(query, (time.time(),))]

    def charge(self, job: Job) -> None:
        """For a job that is about to open."""
        most = self.get(job.mandate).mandate.jobs + limits.REOPENINGS
        with self._transaction() as db:
            if db.execute("SELECT count(*) FROM sealed_jobs WHERE mandate = ?", (job.mandate,)).fetchone()[0] >= most:
                raise RefusedError(f"The hub has begun the signed job too many times. {_AGAIN}")
            db.execute("INSERT OR IGNORE INTO sealed_jobs (id, mandate) VALUES (?, ?)", (job.id, job.mandate))

    def check_rounds(self, job: Job, budgets: Budgets) -> None:
        """Of all the jobs under its mandate, the round at hand included."""
        most = _ROUNDS_ALLOWED * self.get(job.mandate).mandate.jobs * budgets.rounds_per_job
        query = "SELECT total(rounds) FROM sealed_jobs JOIN jobs USING (id) WHERE mandate = ?"
        with self._transaction() as db:
            if db.execute(query, (job.mandate,)).fetchone()[0] > most:
                raise RefusedError(f"The hub has run too many rounds for the signed job. {_AGAIN}")

    def check_version(self, job: Job, version: str) -> None:
        """Two jobs on two versions of the data could be subtracted."""
        query = "SELECT 1 FROM sealed_jobs WHERE mandate = ? AND version != ?"
        with self._transaction() as db:
            if db.execute(query, (job.mandate, version)).fetchone():
                raise DataError("The data has changed since this signed job began. Submit it again, for the new data.")
            db.execute("UPDATE sealed_jobs SET version = ? WHERE id = ?", (version, job.id))

    def forget_version(self, job: Job) -> None:
        """Of a job that has ended with nothing released, as one does that must wait for a custodian."""
        with self._transaction() as db:
            db.execute("UPDATE sealed_jobs SET version = NULL WHERE id = ?", (job.id,))

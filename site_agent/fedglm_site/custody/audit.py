"""The audit log: one signed line of JSON for each thing that leaves, written before it does.

Each line holds the digest of the line before, so none can be changed, removed or moved unnoticed. A chain
cannot show that its own end is missing: for that, its head is also kept in the ledger and in the agent's log.
"""

import json
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from cryptography import x509

from fedglm_common.digest import sha256
from fedglm_common.errors import OptionError, RefusedError, UnreachableError
from fedglm_common.files import writing
from fedglm_common.pki.certificates import identity_of
from fedglm_common.pki.identity import Identity
from fedglm_common.pki.pem import PEM
from fedglm_common.pki.signer import Signer, is_signed
from fedglm_common.pki.trust import Trust
from fedglm_common.system import try_lock
from fedglm_site.custody.ledger import Ledger

FORMAT = 1
FILE = "audit.jsonl"
HEAD = "audit head"
#: Where the first release left a loss that had been accepted, for the next start to record.
LOST = "lost audit head"
Entry = dict[str, Any]


def _text(entry: Entry) -> bytes:
    return json.dumps(entry, sort_keys=True).encode()


def _signed_part(entry: Entry) -> bytes:
    return b"fedglm audit\n" + _text({key: value for key, value in entry.items() if key != "signature"})


def head_of(number: int, line: bytes) -> str:
    """A name for the log up to and including one line."""
    return f"{number}:{sha256(line).hex()}"


def lines(path: Path) -> Iterator[bytes]:
    """A last line without its end was cut short by a crash, before anything left."""
    try:
        with path.open("rb") as file:
            yield from (line for line in file if line.endswith(b"\n"))
    except FileNotFoundError:
        return
    except OSError as error:
        raise OptionError(f"The audit log {path} cannot be read: {error.strerror}.") from None


def cut_off(path: Path, head: str, flags: str = "") -> RefusedError:
    return RefusedError(
        f"The audit log {path} does not reach the head {head}: its end was cut off or replaced. "
        f"Find out why. To go on with the log as it is, run `fedglm-site audit --accept-loss{flags}`, which records "
        "the loss."
    )


def claimed(folder: Path) -> BinaryIO:
    """The log, open for appending. Whoever has it so is the one user of the state folder."""
    with writing(folder / FILE):
        file = open(folder / FILE, "ab", buffering=0, opener=partial(os.open, mode=0o600))  # noqa: SIM115
    for _ in range(5):
        if try_lock(file):
            return file
        time.sleep(0.1)  # `is_claimed` holds the lock for an instant
    file.close()
    raise OptionError(f"Another agent is using {folder}. Stop it, or give each its own `state`.")


def is_claimed(folder: Path) -> bool:
    with suppress(OSError), (folder / FILE).open("rb") as file:
        return not try_lock(file)
    return False


class AuditLog:
    def __init__(self, folder: Path, signer: Callable[[], Signer], ledger: Ledger) -> None:
        self._path = folder / FILE
        self._signer = signer
        self._ledger = ledger
        self._lock = threading.Lock()
        self._announced: x509.Certificate | None = None
        self._file = claimed(folder)
        try:
            self._resume()
            self._announce(signer(), lost=ledger.setting(LOST))
            ledger.set(LOST, "")
        except BaseException:
            self.close()
            raise

    def _resume(self) -> None:
        recorded = self._ledger.setting(HEAD)
        self.head = ""
        self._count = 0
        self._size = 0
        reached = not recorded
        for line in lines(self._path):
            self._count = self._count + 1
            self._size = self._size + len(line)
            self.head = head_of(self._count, line)
            reached |= self.head == recorded
        if not reached:
            raise cut_off(self._path, recorded)
        self._file.truncate(self._size)

    def _check_in_place(self) -> None:
        if self._file.closed:
            raise OSError(0, "the agent has stopped")
        status = os.fstat(self._file.fileno())
        if not (self._path.exists() and os.path.samestat(status, self._path.stat())) or status.st_size < self._size:
            raise OSError(
                0, "it was moved, replaced or cut while the agent ran. Put it back as it was, or restart the agent"
            )

    def check(self) -> None:
        with self._lock:
            try:
                self._check_in_place()
            except OSError as error:
                raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> UnreachableError:
        return UnreachableError(
            "The site's audit log cannot be written, so nothing is released. Tell its administrator.",
            private=f"{self._path}: {error.strerror}",
        )

    def record(self, event: str, *, sent: bytes | None = None, **fields: object) -> None:
        """Return only when the entry is on the disk. `sent` is what is about to leave."""
        if sent is not None:
            fields |= {"bytes": len(sent), "sha256": sha256(sent).hex()}
        with self._lock:
            signer = self._signer()
            if signer.certificate != self._announced:
                self._announce(signer)
            # First, so that a decision stands before anything that leaves because of it.
            self._ledger.log_entries(partial(self._append, signer))
            self._append(signer, event, fields)

    def _announce(self, signer: Signer, **fields: object) -> None:
        """A `start` entry names the certificate of the entries after it. A renewal makes one too."""
        self._append(signer, "start", {"certificate": signer.certificate.public_bytes(PEM).decode(), **fields})
        self._announced = signer.certificate

    def _append(self, signer: Signer, event: str, fields: Entry) -> None:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        entry = {**fields, "format": FORMAT, "event": event, "time": now, "previous": self.head}
        line = _text({**entry, "signature": signer.sign(_signed_part(entry)).hex()}) + b"\n"
        try:
            self._check_in_place()
            self._write(line)
        except OSError as error:
            raise self._unwritable(error) from None
        self._count = self._count + 1
        self._size = self._size + len(line)
        self.head = head_of(self._count, line)
        self._ledger.set(HEAD, self.head)

    def _write(self, line: bytes) -> None:
        """Whole, or not at all."""
        try:
            if self._file.write(line) < len(line):
                raise OSError(0, "the disk is full")
            os.fsync(self._file.fileno())
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._size)
            raise

    def close(self) -> None:
        with self._lock:
            self._file.close()


def _check_signer(certificate: x509.Certificate, trust: Trust, site: Identity, entry: str) -> None:
    if identity_of(certificate) != site:
        doubt = f"{identity_of(certificate)}, but the configured certificate is that of {site}. Check `certificate`"
    elif not trust.vouches_for(certificate):
        doubt = "a certificate that no configured authority issued. Check `ca` and `site_cas`"
    else:
        return
    raise RefusedError(
        f"{entry} is signed by {doubt}. If the files are right, the log was replaced: treat it as an incident."
    )


def verified(path: Path, trust: Trust, site: Identity, signed_until: str = "") -> Iterator[tuple[str, Entry]]:
    """Each entry with its head, for as long as the log is sound.

    `signed_until` is a head whose entries this process has verified. Reaching it again shows that they are the same, so
    their signatures, which take most of the time, are not checked again. Until then, trust nothing that is yielded.
    """
    known = int(signed_until.partition(":")[0] or 0)
    is_reached = not signed_until
    head = ""
    certificate = None
    for number, line in enumerate(lines(path), 1):
        try:
            entry: Entry = json.loads(line)
            if entry["format"] > FORMAT:
                raise OptionError(f"Entry {number} of {path} is from a later version, or was changed.")
            if entry["event"] == "start":
                certificate = x509.load_pem_x509_certificate(entry["certificate"].encode())
            sound = number <= known or (
                certificate is not None
                and line == _text(entry) + b"\n"
                and is_signed(certificate, bytes.fromhex(entry["signature"]), _signed_part(entry))
            )
            previous = entry["previous"]
        except (ValueError, KeyError, TypeError, AttributeError, x509.InvalidVersion):
            sound = False
        if not sound:
            raise RefusedError(
                f"Entry {number} of {path} does not bear the signature of {site}: it was changed. "
                "Treat it as an incident, and compare the log with a backup."
            )
        if entry["event"] == "start":
            assert certificate is not None
            _check_signer(certificate, trust, site, f"Entry {number} of {path}")
        if previous != head:
            raise RefusedError(
                f"Entry {number} of {path} does not follow the one before: entries were removed or moved."
            )
        head = head_of(number, line)
        is_reached |= head == signed_until
        yield head, entry
    if not is_reached:
        raise cut_off(path, signed_until)

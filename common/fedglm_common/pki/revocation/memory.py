"""A member's records on its disk, so that no older list and no restart undoes a revocation. One file an authority."""

import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from cryptography import x509

from fedglm_common.errors import OptionError
from fedglm_common.files import read_file, replace_file, user_folder, writing
from fedglm_common.pki.pem import PEM
from fedglm_common.pki.revocation.lists import MALFORMED, RevocationList
from fedglm_common.pki.revocation.record import Record

FORMAT = 1
FOLDER = "revocations"
_MOST_BYTES = 2**28


def _encoded(record: Record) -> bytes:
    revoked = {f"{serial:x}": date.isoformat() for serial, date in sorted(record.revoked.items())}
    lists = [each.signed.public_bytes(PEM).decode() for each in record.lists]
    return json.dumps({"format": FORMAT, "revoked": revoked, "lists": lists}, indent=1).encode()


def _decoded(content: bytes, path: Path) -> Record:
    try:
        stored = json.loads(content)
        if stored["format"] > FORMAT:
            raise OptionError(f"{path} is from a later version. Upgrade fedglm.")
        return Record(
            {int(serial, 16): datetime.fromisoformat(date) for serial, date in stored["revoked"].items()},
            tuple(RevocationList(x509.load_pem_x509_crl(each.encode())) for each in stored["lists"]),
        )
    except (*MALFORMED, KeyError, AttributeError):
        raise OptionError(
            f"The memory of revocations {path} is damaged. Make sure that you have the newest lists, and delete it."
        ) from None


def _stored(path: Path) -> bytes | None:
    with suppress(PermissionError):  # the folder is another account's
        if path.exists():
            return read_file(path, "memory of revocations", _MOST_BYTES)
    return None


@dataclass(frozen=True)
class Memory:
    #: Each holds a copy.
    folders: tuple[Path, ...] = ()
    #: A command that only looks leaves no file, since it may run under another account.
    read_only: bool = False

    def _paths(self, issuer: str) -> list[Path]:
        return [folder / FOLDER / f"{issuer}.json" for folder in self.folders]

    def recall(self, issuer: str) -> Record:
        """`issuer` is the fingerprint of the authority's key."""
        record = Record()
        for path in self._paths(issuer):
            if (content := _stored(path)) is not None:
                record |= _decoded(content, path)
        return record

    def keep(self, issuer: str, record: Record) -> list[str]:
        """Returns a warning if a revocation could be kept nowhere."""
        if self.read_only or not record.lists:
            return []
        content = _encoded(record)
        faults = []
        for path in self._paths(issuer):
            try:
                with writing(path):
                    path.parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                if _stored(path) != content:
                    replace_file(path, content)
            except OptionError as error:
                faults.append(str(error))
        if record.revoked and len(faults) == len(self.folders):
            cause = faults[0] if faults else "This account has no home folder; set XDG_STATE_HOME."
            return [f"Revocations cannot be remembered, so an older list would undo them at the next start. {cause}"]
        return []


NO_MEMORY = Memory(read_only=True)


def users_memory() -> Memory:
    folder = user_folder("XDG_STATE_HOME", "~/.local/state")
    return Memory((folder,) if folder else ())

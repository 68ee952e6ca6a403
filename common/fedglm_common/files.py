"""Small files, read and written with errors that say what to do."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

from fedglm_common.errors import OptionError
from fedglm_common.system import give_to_owner


def user_folder(variable: str, usual: str) -> Path | None:
    """fedglm's folder under one of the XDG base folders, or None for a user who has no home."""
    folder = Path(os.environ.get(variable) or os.path.expanduser(usual), "fedglm")  # noqa: PTH111
    return folder if folder.is_absolute() else None


def stamp(path: Path) -> object:
    """It changes when the file does, or its permissions."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns, status.st_mtime_ns, status.st_size


def read_file(path: Path, what: str, most_bytes: int = 2**22) -> bytes:
    try:
        with path.open("rb") as file:
            content = b"".join(islice(iter(lambda: file.read(2**20), b""), most_bytes // 2**20 + 1))
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else "the path is malformed"
        raise OptionError(f"The {what} {path} cannot be read: {reason}. Check the path.") from None
    if len(content) > most_bytes:
        raise OptionError(f"{path} is too large to be a {what}. Check the path.")
    return content


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except FileExistsError:
        raise OptionError(f"{path} already exists, and was left as it is. Move it, or choose another name.") from None
    except OSError as error:
        raise OptionError(f"{path} cannot be written: {error.strerror}.") from None


def write_remedy(error: OSError) -> str:
    """For a folder in which a service could not write."""
    if error.errno == errno.EROFS:
        return "The folder is read-only to the agent. Under systemd, add it to `ReadWritePaths`."
    if isinstance(error, PermissionError):
        return "Let the agent's account write in the folder."
    if isinstance(error, FileNotFoundError) and error.filename:
        return "Create the folder. The systemd unit hides what is in /home, /tmp and /var/tmp."
    return "Free some space."


def _create(path: Path, content: bytes, secret: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if secret else 0o666)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(descriptor)
    except OSError:
        path.unlink()
        raise


def create_file(path: Path, content: bytes, *, secret: bool = False) -> None:
    """Write a new file, never over an old one. A secret is readable by its owner alone from the start."""
    with writing(path):
        _create(path, content, secret)


def replace_file(path: Path, content: bytes, *, secret: bool = False) -> None:
    """Write a file whole or not at all. A device or a pipe is written to, not replaced."""
    with writing(path):
        if path.exists() and not path.is_file():
            path.write_bytes(content)
            return
        path = path.resolve()
        draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            _create(draft, content, secret)
            if path.exists():
                with suppress(OSError):  # not every file system has owners
                    give_to_owner(draft, path)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def update_file(path: Path, content: bytes) -> None:
    """Replace it only if it differs, since those who follow it would read it again."""
    with suppress(OSError):
        if path.read_bytes() == content:
            return
    replace_file(path, content)


def rewrite_file(path: Path, content: bytes) -> None:
    """In place, so that its owner and its permissions stay. A reader never finds it empty."""
    with writing(path), path.open("r+b") as file:
        file.write(content)
        file.truncate()

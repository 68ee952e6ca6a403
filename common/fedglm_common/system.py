"""All that differs between POSIX and Windows. There, files have access lists and no modes, and fedglm reads none."""

import mmap
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

if sys.platform == "win32":
    import msvcrt

    #: A lock also bars readers here, so it is taken on a byte far past the end of the file.
    _LOCKED_BYTE = 2**40

    def try_lock(file: IO[Any]) -> bool:
        place = os.lseek(file.fileno(), 0, os.SEEK_CUR)
        os.lseek(file.fileno(), _LOCKED_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        finally:
            os.lseek(file.fileno(), place, os.SEEK_SET)
        return True

    def is_private(status: os.stat_result) -> bool:
        return True

    def anyone_can_write(status: os.stat_result) -> bool:
        return False

    def only_we_can_write(status: os.stat_result) -> bool:
        return True

    def allow_many_connections() -> None:
        """There is no such limit here."""

    def give_to_owner(path: Path, of: Path) -> None:
        """A new file inherits its folder's access list."""

else:
    import fcntl
    import resource

    def try_lock(file: IO[Any]) -> bool:
        """False if another holds the lock. It ends when the file is closed, or its process ends."""
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def is_private(status: os.stat_result) -> bool:
        return not status.st_mode & 0o077

    def anyone_can_write(status: os.stat_result) -> bool:
        """In a sticky folder, such as /tmp, nobody can replace another's file."""
        return bool(status.st_mode & stat.S_IWOTH) and not status.st_mode & stat.S_ISVTX

    def only_we_can_write(status: os.stat_result) -> bool:
        return status.st_uid in (0, os.geteuid()) and not status.st_mode & 0o022

    def allow_many_connections() -> None:
        """The usual limit of 1,024 open files is a soft one, which a process may raise."""
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    def give_to_owner(path: Path, of: Path) -> None:
        """So that a command run by root leaves no file that the agent's account cannot use."""
        if os.geteuid() == 0:
            status = of.stat()
            os.chown(path, status.st_uid, status.st_gid)


def resident_bytes(pid: int) -> int:
    """Of a process, on Linux. Elsewhere it is 0."""
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * mmap.PAGESIZE
    return 0

"""A study's folder: each analysis's result, and a record of what each is the result of, so that a run can go on."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path

from pydantic import BaseModel, ValidationError

from fedglm._results.fit import Record
from fedglm._results.output import check_output, write_json
from fedglm._results.stored import as_dict, read_result
from fedglm_common.digest import sha256
from fedglm_common.errors import OptionError
from fedglm_common.files import read_file, writing

FORMAT = 1
STATE = "study.state"
REPORT = "report.html"
TABLES = "tables.docx"
#: Where a result goes that no longer belongs to the plan, and that no new one has replaced.
_EARLIER = "earlier"


class _Kept(BaseModel):
    #: Digests of all that decides the result, and of its file.
    subject: str
    content: str


class _State(BaseModel):
    format: int = FORMAT
    data_versions: dict[str, str] = {}
    analyses: dict[str, _Kept] = {}


class Folder:
    def __init__(self, path: object) -> None:
        if not isinstance(path, str | os.PathLike):
            raise OptionError("`out` must be the path of a folder.")
        self.path = Path(path)
        if self.path.exists() and not self.path.is_dir():
            raise OptionError(f"{self.path} is a file. Name a folder for the study's results.")
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        check_output(self.path / REPORT, self.path / TABLES, self.path / STATE)
        self._state = self._read_state()

    def _read_state(self) -> _State:
        path = self.path / STATE
        if not path.exists():
            return _State()
        try:
            state = _State.model_validate_json(read_file(path, "state of a study"))
        except ValidationError:
            raise OptionError(f"{path} is damaged. Remove it, and every analysis will run again.") from None
        if state.format > FORMAT:
            raise OptionError(f"{path} is from a later version. Upgrade fedglm, or name another folder.")
        return state

    @property
    def data_versions(self) -> Mapping[str, str]:
        """Those of the run before."""
        return self._state.data_versions

    def _file(self, name: str) -> Path:
        return self.path / f"{name}.json"

    def kept(self, name: str, subject: str) -> Record | None:
        """None unless the file is just as it was written, and for the same subject."""
        entry = self._state.analyses.get(name)
        try:
            is_same = entry and (entry.subject, entry.content) == (subject, self._digest(name))
            return read_result(self._file(name)) if is_same else None
        except (OptionError, OSError):
            return None

    @property
    def subjects(self) -> dict[str, str]:
        """By name, of the results that could be kept."""
        entries = self._state.analyses.items()
        return {
            name: each.subject for name, each in entries if each.subject and self.kept(name, each.subject) is not None
        }

    def _digest(self, name: str) -> str:
        return sha256(self._file(name).read_bytes()).hex()

    def keep(self, name: str, subject: str, result: Record, versions: Mapping[str, str]) -> None:
        write_json(as_dict(result), self._file(name))
        self._state.data_versions = dict(versions)
        self._state.analyses[name] = _Kept(subject=subject, content=self._digest(name))
        self._write_state()

    def set_aside_all_but(self, current: Collection[str]) -> None:
        """So that no result stands beside a report that does not have it."""
        for name in [name for name in self._state.analyses if name not in current]:
            path = self._file(name)
            if path.parent == self.path and path.is_file():
                with writing(self.path / _EARLIER):
                    (self.path / _EARLIER).mkdir(exist_ok=True)
                    path.replace(self.path / _EARLIER / path.name)
            del self._state.analyses[name]
        self._write_state()

    def _write_state(self) -> None:
        write_json(self._state.model_dump(), self.path / STATE)

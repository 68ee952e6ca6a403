"""From an analyst's options to a ring: the sites, and the checkpoint."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from fedglm._options.running import Run
from fedglm._sites.group import Member, SiteGroup
from fedglm._sites.joined import federation_for
from fedglm._sites.ring import Checkpoint, NoCheckpoint, Ring
from fedglm_common.digest import digest
from fedglm_common.errors import FedGLMError, OptionError, UnreachableError
from fedglm_common.files import user_folder
from fedglm_common.settings.reading import check_reading

if TYPE_CHECKING:
    from fedglm._sites.checkpoint import FileCheckpoint


@dataclass(frozen=True)
class Sites:
    """Where the rows are, as the analyst gave it."""

    run: Run
    timeout: float
    patience: float

    @cached_property
    def federation(self) -> Path | None:
        path = federation_for(self.run.data, self.run.federation)
        if path and self.run.read:
            raise OptionError("`read` is for your own files. Each site of a federation sets how its data is read.")
        return path

    def hub_federation(self) -> Path | None:
        """The federation file, if it has a hub to run the job."""
        if self.federation:
            from fedglm._sites.federation import load_federation

            if load_federation(self.federation).hub:
                return self.federation
        if self.run.detach:
            raise OptionError("`detach` leaves a job with a hub, and these sites have none. Leave it out.")
        return None

    def _has_tree(self) -> bool:
        if self.federation is None:
            return False
        from fedglm._sites.federation import load_federation

        return load_federation(self.federation).tree

    def _members(self, report: Callable[[str], None]) -> AbstractContextManager[list[Member]]:
        """Each kind of site is imported on demand: local fits need no gRPC, and remote ones no Arrow."""
        if self.federation is None:
            from fedglm._sites.local import local_sites

            data = self.run.data
            return local_sites(data if isinstance(data, list | tuple) else [data], check_reading(self.run.read))
        from fedglm._sites.remote import remote_sites

        return remote_sites(self.federation, self.timeout, self.patience, report)

    @contextmanager
    def ring(self, report: Callable[[str], None], subject: object = None) -> Iterator[Ring]:
        """A fit that names its `subject` gets a checkpoint: where it asks, or for a federation in the user's home."""
        with (
            self._members(report) as members,
            self._checkpoint(subject, report) as checkpoint,
        ):
            is_local = self.federation is None
            group = SiteGroup(
                members, self.patience, report, all_reach_each_other=self._has_tree(), in_this_process=is_local
            )
            with Ring(group, checkpoint) as ring:
                yield ring

    def _usual_path(self, subject: object) -> Path | None:
        folder = user_folder("XDG_STATE_HOME", "~/.local/state")
        if folder is None or subject is None or self.federation is None:
            return None
        name = digest(subject, str(self.federation.resolve()))[:12].hex()
        return folder / f"{name}.checkpoint"

    def _open_checkpoint(self, subject: object, report: Callable[[str], None]) -> "FileCheckpoint | None":
        given = self.run.checkpoint
        resume = self.run.resume
        path = self._usual_path(subject) if given is None else Path(given)
        if path is None:
            if resume:
                raise OptionError("There is no checkpoint to resume. With `--data`, name one with `--checkpoint FILE`.")
            return None
        from fedglm._sites.checkpoint import FileCheckpoint

        try:
            return FileCheckpoint(path, resume=resume, warn=report)
        except OptionError:
            if resume or given is not None:
                raise
            return None  # a home that cannot be written stops no fit

    @contextmanager
    def _checkpoint(self, subject: object, report: Callable[[str], None]) -> Iterator[Checkpoint]:
        """The file goes when the fit ends, unless running it again could get further."""
        resume = self.run.resume
        checkpoint = self._open_checkpoint(subject, report)
        keep = False
        if checkpoint is None:
            yield NoCheckpoint(in_a_series=self.federation is not None or self.run.report is not None)
            return
        if resume:
            report(f"resuming: {checkpoint.rounds} rounds come from the checkpoint")
        try:
            yield checkpoint
        except BaseException as error:
            away = isinstance(error, UnreachableError)
            keep = checkpoint.begun and (resume or away or not isinstance(error, FedGLMError))
            if keep and isinstance(error, KeyboardInterrupt):
                report("warning: stopped; to go on from here, run the same command with `--resume`")
            if keep and away:
                raise UnreachableError(
                    f"{error} To go on from here later, run the same command with `--resume`."
                ) from None
            raise
        finally:
            checkpoint.close(keep=keep)

"""Sites are upgraded at different times. A model asks of each only what its agent understands."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from fedglm_common.errors import FormulaError, listed
from fedglm_common.model import revisions
from fedglm_common.model.analysis import Analysis

A = TypeVar("A", bound=Analysis)


class Versions:
    def __init__(self, spoken: Mapping[str, int]) -> None:
        """`spoken` holds each site's revision of the protocol."""
        self._spoken = spoken

    @property
    def common(self) -> int:
        """The latest revision that every party speaks."""
        return min(revisions.REVISION, *self._spoken.values())

    def _below(self, revision: int) -> list[str]:
        return [site for site, own in self._spoken.items() if own < revision]

    def require(self, needs: Mapping[str, int]) -> None:
        for name, revision in needs.items():
            if old := self._below(revision):
                raise FormulaError(
                    f"In this analysis `{name}` needs fedglm {revisions.VERSIONS[revision]} or later, and site "
                    f"{listed(old)} runs an older one. Ask its administrator to upgrade, or do without."
                )

    def suited(self, model: A) -> A:
        """The model as all the sites can run it."""
        model = revisions.as_in_revision_1(model) if self._below(2) else model
        self.require(revisions.needs(model))
        return model

    def check_purpose(self, purpose: str, warn: Callable[[str], None]) -> None:
        """The first release would drop it from its digests, so then no site is sent it."""
        if purpose and (old := self._below(2)):
            warn(f"Site {listed(old)} runs a version before {revisions.VERSIONS[2]}, so no site is told the `purpose`.")

    def check_missing_values(self, model: Analysis, warn: Callable[[str], None]) -> None:
        lenient = [variable.label for variable in model.variables if not variable.is_strict]
        if lenient and (old := self._below(2)):
            warn(
                f"Site {listed(old)} runs a version before {revisions.VERSIONS[2]}. So rows that lack a column of "
                f"{listed(lenient)} may be dropped, where R would keep them. Ask its administrator to upgrade."
            )

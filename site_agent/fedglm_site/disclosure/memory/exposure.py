"""Which patients a job's columns would single out, together with the earlier ones.

A patient's leverage in some columns is the largest share of a combination's sum of squares that can be theirs. It is 1
if a combination is zero for everyone else. A job exposes a patient if it takes that leverage past the limit.

Honest jobs differ by the rows that lack a value, and by those left out at random. The same column on two such sets
gives sums over a handful of patients, often with a high leverage, and `min_difference` is the rule for that. So those
patients are spared the screen of all columns together. The narrower screens hold for everyone:

    the sets of rows alone                      four cohorts whose alternating sum is one patient
    the columns on one set of rows              two thresholds, or a column and the same with a bump
    what custom columns add to ordinary ones    a condition that is widened by one patient, on any rows

In the same way, a patient who is new to the data is judged only on the columns of the data as it now is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fedglm_common.arrays import Floats, Keys, Mask
from fedglm_common.ring.triangle import column_norms, invert, triangle_of
from fedglm_site.compute.sketch import BUCKETS, HALF, Placing, salt_of
from fedglm_site.data.identity.roster import Roster
from fedglm_site.disclosure.memory.store import Released, Role

#: A combination this much shorter than its columns is rounding error. A total does not hold so many digits either.
_ROUNDING = 2e-14
#: Where ordinary columns leave less of a patient hidden than this, a share of that is noise.
_LEAST_HIDDEN = 1e-3
_AT_ONCE = 1024


def whitener(triangle: Floats, columns: Mask) -> Floats:
    """W, such that the chosen columns times W are an orthonormal basis of their span. Other columns get zeros."""
    norms = column_norms(triangle)
    chosen = np.flatnonzero(columns & (norms > 0))
    if not len(chosen):
        return np.zeros((len(columns), 0))
    root, order = linalg.qr(triangle[:, chosen] / norms[chosen], mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(root)) > _ROUNDING)
    kept = chosen[order[:rank]]
    matrix = np.zeros((len(columns), rank))
    matrix[kept] = invert(root[:rank, :rank].astype(np.float64)) / norms[kept, None]
    return matrix


class Glance(NamedTuple):
    """What a site finds in its own rows alone."""

    triangle: Floats
    #: The patients whose leverage in all the columns together passes the limit. No other can be exposed.
    suspects: Keys
    #: By suspect and column.
    values: Floats


def glance(sketches: Floats, roster: Roster, secret: bytes, limit: float) -> Glance:
    used = np.flatnonzero(sketches.any(axis=0))
    is_dense = 2 * len(used) > BUCKETS
    triangle = triangle_of(np.array((sketches if is_dense else sketches[:, used]).T, order="F"))
    basis = whitener(triangle, np.ones(len(triangle), dtype=np.bool_))
    leverages = np.zeros(BUCKETS)
    for buckets in np.array_split(used, 1 + len(used) // _AT_ONCE):
        leverages[buckets] = np.square(basis.T @ sketches[:, buckets]).sum(axis=0)
    salt = salt_of(secret)
    # A patient's leverage is at most twice that of the larger of their two buckets.
    candidates = _patients_in(leverages > limit / 2, roster, salt)
    suspects = []
    for patients in np.array_split(candidates, 1 + len(candidates) // _AT_ONCE):
        suspects.append(patients[np.square(Placing.of(patients, salt).read(sketches) @ basis).sum(axis=1) > limit])
    found = np.concatenate(suspects)
    return Glance(triangle, found, Placing.of(found, salt).read(sketches))


def _patients_in(buckets: Mask, roster: Roster, salt: np.uint64) -> Keys:
    found = [np.zeros(0, dtype=np.uint64)]
    for ids in roster.present.in_chunks() if buckets.any() else ():
        patients = roster.patients(ids)
        first, second = Placing.of(patients, salt).buckets
        found.append(patients[buckets[first] | buckets[HALF + second]])
    return np.unique(np.concatenate(found))


class Cause(NamedTuple):
    """Of a finding."""

    #: Of the columns that do most, the job's own first.
    labels: list[str]
    #: Whether it is that ordinary columns were released on two cohorts, and the patient stands out between those.
    is_of_cohorts: bool


@dataclass(frozen=True)
class Span:
    """The earlier columns and the job's own, as some suspects stand in them."""

    #: None for a column that this site had no part in.
    columns: Sequence[Released | None]
    is_earlier: Mask
    is_own: Mask
    #: Of the columns at all the sites.
    triangle: Floats
    #: By suspect and column.
    values: Floats
    limit: float

    def _leverages(self, columns: Mask) -> Floats:
        key = columns.tobytes()
        if key not in self._known:
            self._known[key] = np.square(self.values @ whitener(self.triangle, columns)).sum(axis=1)
        return self._known[key]

    @cached_property
    def _known(self) -> dict[bytes, Floats]:
        return {}

    def _having(self, trait: str, value: object) -> Mask:
        return np.array([each is not None and getattr(each, trait) == value for each in self.columns])

    def _singled_out(self, columns: Mask) -> Mask:
        return self._leverages(columns) > self.limit

    def _aimed_at(self, columns: Mask) -> Mask:
        """Whether custom columns give away nearly all that the ordinary ones leave hidden."""
        ordinary = self._leverages(columns & ~self._having("role", Role.CUSTOM))
        hidden = 1 - ordinary
        return np.asarray((hidden > _LEAST_HIDDEN) & (self._leverages(columns) - ordinary > self.limit * hidden))

    def _screens(self, scope: Mask, by_chance: Mask) -> Iterator[tuple[Mask, Mask]]:
        """Each screen's columns, and the suspects whom the job takes past the limit in it."""

        def newly(columns: Mask) -> Mask:
            after = self._singled_out(columns & (self.is_earlier | self.is_own))
            return after & ~self._singled_out(columns & self.is_earlier) if after.any() else after

        supports = {each.support for each, own in zip(self.columns, self.is_own, strict=True) if each and own}
        for columns in (self._having("role", Role.ROWS), *(self._having("support", each) for each in sorted(supports))):
            yield scope & columns, newly(scope & columns)
        if not by_chance.all():
            yield scope, newly(scope) & ~by_chance
        if by_chance.any():
            after = self._aimed_at(scope & (self.is_earlier | self.is_own))
            yield scope, after & ~self._aimed_at(scope & self.is_earlier)

    def exposed(self, by_chance: Mask, is_new: Mask, version: int) -> tuple[Mask, Cause | None]:
        """Of the suspects; and why the first of those is."""
        exposed = np.zeros(len(self.values), dtype=np.bool_)
        cause = None
        everything = np.ones(len(self.columns), dtype=np.bool_)
        for judged, scope in ((~is_new, everything), (is_new, self._having("version", version))):
            for columns, found in self._screens(scope, by_chance) if judged.any() else ():
                if (found & judged).any() and cause is None:
                    cause = self._cause(columns, int(np.argmax(found & judged)))
                exposed |= found & judged
        return exposed, cause

    def exposed_by_own_columns(self) -> Mask:
        return self._singled_out(self.is_own)

    def _cause(self, columns: Mask, suspect: int) -> Cause:
        """The job's own column that raises the leverage most; then the earlier ones that weigh most against it."""
        earlier = columns & self.is_earlier
        fresh = np.flatnonzero(columns & self.is_own & ~self.is_earlier)
        basis = whitener(self.triangle, earlier)
        loadings = (self.triangle @ basis).T @ self.triangle[:, fresh]
        residuals = column_norms(self.triangle[:, fresh] - self.triangle @ basis @ loadings)
        at_suspect = self.values[suspect, fresh] - self.values[suspect] @ basis @ loadings
        own = int(np.argmax(np.abs(at_suspect) / (residuals + _ROUNDING * column_norms(self.triangle[:, fresh]))))
        weights = np.abs(basis @ loadings[:, own]) * column_norms(self.triangle)
        others = [place for place in np.argsort(-weights)[:3] if weights[place] > weights.max() / 10]
        chosen = [each for place in (fresh[own], *others) if (each := self.columns[place])]
        ordinary = columns & (self.is_earlier | self.is_own) & ~self._having("role", Role.CUSTOM)
        on_own_rows = ordinary & self._having("support", chosen[0].support)
        is_of_cohorts = self._singled_out(ordinary)[suspect] and not self._singled_out(on_own_rows)[suspect]
        return Cause(
            list(dict.fromkeys(each.label for each in chosen)), bool(is_of_cohorts and chosen[0].role is not Role.ROWS)
        )

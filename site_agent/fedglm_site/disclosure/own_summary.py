"""Columns that name the site. A model of `hospital` shows what a model of site() does, and so meets the same rule.

A column names a site if nearly all the site's rows have values that no other site has. The sites find that with the
census. Each marks its values in hashed buckets, and learns from the total in which of them it stands alone.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from enum import Enum
from functools import partial
from itertools import islice

import numpy as np

from fedglm_common.arrays import Floats, Ints
from fedglm_common.expressions.evaluation import categories, is_logical
from fedglm_common.expressions.tree import Apply, Column, Cut, Expression, Pooled, Scale, columns_of, walk
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.columns import ColumnType, Use
from fedglm_common.model.model import Model
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame
from fedglm_site.disclosure.evidence import TABLES, buckets_of
from fedglm_site.disclosure.vocabulary import conjuncts, products

_HOLDERS = f"{COUNT}holders"
_VARIED = f"{COUNT}varied"
_BUCKETS = 512
#: About so many rows are looked at, evenly spread.
_SAMPLE = 5000
#: A column with more values at some site is a measurement, whose values differ between sites by chance.
_MOST_VALUES = 100
#: Of one job. Each takes 12 kB of the round.
_MOST_CUTS = 200
#: So many of a site's rows may have other values, as transfers and slips of the pen do.
_STRAY_SHARE = 0.1
_STRAY_ROWS = 3
#: The rows of each value, for each subject that has few values.
_Values = dict[Expression, Counter[str]]


class Shown(Enum):
    """What an analysis shows of one site alone."""

    TOTALS = "its rows, events and column sums"
    SUMMARY = "its whole summary"


def _is_a_cut(node: Expression) -> bool:
    """Whether it makes categories of one column of numbers."""
    is_known = not any(isinstance(each, Pooled | Scale) for each in walk(node))
    return (
        (isinstance(node, Cut) or (isinstance(node, Apply) and is_logical(node)))
        and is_known
        and len(columns_of(node)) == 1
    )


def _count_values(subjects: Sequence[Expression], stride: int, frame: Frame, check_cancelled: CancelCheck) -> _Values:
    values: _Values = {subject: Counter() for subject in subjects}
    for table in frame.tables(check_cancelled):
        sample = table[::stride]
        for subject, counts in list(values.items()):
            with np.errstate(all="ignore"):
                codes, labels = categories(subject, sample)
            for code, count in zip(*np.unique(codes, return_counts=True), strict=True):
                counts[labels[code]] += int(count)
            if len(counts) > _MOST_VALUES:
                del values[subject]
    return values


def _both(first: _Values, second: _Values) -> _Values:
    added = {subject: counts + second[subject] for subject, counts in first.items() if subject in second}
    return {subject: counts for subject, counts in added.items() if len(counts) <= _MOST_VALUES}


class SiteColumns:
    """It rides on the census of a masked job."""

    def __init__(self, frame: Frame, salt: bytes) -> None:
        self._frame = frame
        self._salt = salt
        expressions = [each.expression for each in (*frame.model.variables, *frame.model.subset)]
        columns = [Column(name) for name in sorted({name for each in expressions for name in columns_of(each)})]
        cuts = dict.fromkeys(node for each in expressions for node in walk(each) if _is_a_cut(node))
        self._subjects: list[Expression] = [*columns, *islice(cuts, _MOST_CUTS)]
        self._values: _Values = {}

    def _buckets(self, value: str) -> tuple[Ints, Ints]:
        return buckets_of(value, self._salt, _BUCKETS)

    def summarise(self, check_cancelled: CancelCheck) -> Summary:
        stride = 1 + len(self._frame.census(check_cancelled).rows) // _SAMPLE
        self._values = self._frame.total(partial(_count_values, self._subjects, stride), _both, check_cancelled)
        holders = np.zeros((len(self._subjects), TABLES, _BUCKETS))
        for marks, subject in zip(holders, self._subjects, strict=True):
            counts = self._values.get(subject, Counter())
            for value, count in counts.items():
                if count >= min(_STRAY_ROWS, _STRAY_SHARE * counts.total()):
                    marks[self._buckets(value)] = 1
        varied = np.array([self._is_varied(subject) for subject in self._subjects], dtype=np.float64)
        return Summary(NO_TRIANGLE, {_HOLDERS: holders, _VARIED: varied})

    def _is_varied(self, subject: Expression) -> bool:
        """Whether its values hardly repeat, as those of a measurement at a small site."""
        counts = self._values.get(subject)
        return counts is None or len(counts) > max(counts.total() / _STRAY_ROWS, 1)

    def judge(self, total: Summary) -> bytes:
        holders: Floats = total.sums[_HOLDERS]
        return np.packbits((holders == 1) & (total.sums[_VARIED] == 0)[:, None, None]).tobytes()

    def _is_a_quantity(self, subject: Expression) -> bool:
        if not isinstance(subject, Column) or Use.LABEL in self._frame.model.uses[subject.name]:
            return False
        return self._frame.types[subject.name] is ColumnType.NUMBER

    def naming(self, note: bytes) -> set[str]:
        """The columns that name this site. A quantity does only if the site has one value of it."""
        alone = np.unpackbits(np.frombuffer(note, dtype=np.uint8)).reshape(-1, TABLES, _BUCKETS)
        found = set()
        for marks, subject in zip(alone, self._subjects, strict=True):
            counts = self._values.get(subject, Counter())
            own = [count for value, count in counts.items() if value and marks[self._buckets(value)].any()]
            rows = max(own, default=0) if self._is_a_quantity(subject) else sum(own)
            if rows > (1 - _STRAY_SHARE) * counts.total():
                found.update(columns_of(subject))
        return found


def shown_by(analysis: Analysis, naming: Collection[str]) -> Shown | None:
    """On its own such a column is as site(). Multiplied by any other, it is as an interaction with site()."""
    variables = [*products(analysis), *((variable,) for variable in analysis.variables)]
    if isinstance(analysis, Model):
        dividing = filter(None, [analysis.weights, *analysis.groups])
        variables += [(each, analysis.response) for each in dividing]
        # Strata and clusters lie within sites, whatever they are called. One that is most of a site has its own check.
        variables = [each for each in variables if len(each) > 1 or each[0] not in analysis.keys]
    summed = [{name for variable in each for name in columns_of(variable.expression)} for each in variables]
    # A criterion of the site alone can only empty a site, and `every_site_contributes` judges that.
    chosen = [set(columns_of(each)) for criterion in analysis.subset for each in conjuncts(criterion.expression)]
    if any(not columns.isdisjoint(naming) and not columns <= set(naming) for columns in (*summed, *chosen)):
        return Shown.SUMMARY
    return Shown.TOTALS if any(not columns.isdisjoint(naming) for columns in summed) else None

"""What every job begins with: approval, the reading of the data, the types, the census and the pooled statistics."""

from collections.abc import Mapping
from dataclasses import replace

from fedglm._formula.analyses.extremes import written_statistics
from fedglm._job.agreement import agree_types
from fedglm._job.flow import RowFlow, flow_of
from fedglm._job.progress import Progress
from fedglm._job.versions import Versions
from fedglm._options.declared import Options
from fedglm._sites.ring import Ring
from fedglm._sites.settling import WIDENED
from fedglm_common.expressions.tree import Statistic
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.model import Model
from fedglm_common.model.pooling import Constants, ready
from fedglm_common.ring.cohort import Flow, flow_steps
from fedglm_common.ring.job import Job

_ROUNDED = (
    "Under the sites' rules, quantiles are rounded and kept away from the lowest and highest rows: a minimum or "
    "maximum is about the 1st or 99th percentile. So knots and breaks differ from R's, most of all in a long tail. "
    "A fit's result lists those that were used."
)


class Opening:
    types: Mapping[str, ColumnType]
    _job: Job

    def __init__(self, ring: Ring, progress: Progress, versions: Versions) -> None:
        self.ring = ring
        self.progress = progress
        self.versions = versions
        self.warnings: list[str] = []

    def open(self, analysis: Analysis, options: Options, *, masked: bool, within: Model | None = None) -> None:
        purpose = options.purpose if self.versions.common > 1 else ""
        job = self.ring.new_job(analysis, options.chunk_rows, masked=masked, revision=self.versions.common)
        self._job = replace(job, widen=options.widen, within=within, purpose=purpose)
        self.ring.approved(self._job, options.timeout)
        self.progress("reading the data", 0, None)
        self.ring.open(self._job)

    def agree(self, *, census: bool = True) -> None:
        self.warnings += self.ring.warnings
        self.types = agree_types(self._job.model, self.ring.contents, self.warnings.append)
        self.ring.agree(self.types, census=census)
        self.warnings += self.ring.absences

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def pooled(self) -> Constants:
        """The model's statistics. Those inside another come first."""
        model = self._job.model
        pooled = Constants((), rounded=self.ring.guarded)
        step = 0
        while statistics := ready(pooled.put_in(model)):
            self.progress("pooling statistics", 0, None)
            values, step = self.ring.pool(step, len(statistics))
            pooled = pooled.and_then(dict(zip(statistics, values, strict=True)))
        if step:
            self.ring.recount()
        if pooled.rounded and any(each.statistic is Statistic.QUANTILE for each in written_statistics(model)):
            self.warn(_ROUNDED)
        if self.ring.widened:
            self.warn(WIDENED)
        return pooled

    def counted_flow(self) -> RowFlow | None:
        """None if only missing values can have left rows out. The survey counts those."""
        job = self._job
        if not job.has_flow:
            return None
        steps = flow_steps(job.model, job.study)
        remaining = self.ring.ask(Flow(len(steps))).sums["remaining"]
        return flow_of(
            job.model, job.study, dict(zip(steps, map(round, remaining), strict=True)), widened=self.ring.widened
        )

"""A plan's faults that show before any row is read: in its text, and against the sites' columns and policies."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from fedglm._fitting.commands import Command
from fedglm._job.proposals import Proposal, Sites
from fedglm._job.versions import Versions
from fedglm._results.fit import Record
from fedglm._results.naming.labels import key_of, same_variable, spellings
from fedglm._sites.ring import Ring
from fedglm._study.plan import COHORT, Plan
from fedglm_common.errors import FedGLMError, OptionError, RefusedError, by_site, listed, nearest
from fedglm_common.model.analysis import Analysis
from fedglm_common.ring.study import Planned, Review, Study

#: Beside those of the analyses: the one that compares their rows.
_FURTHER_JOBS = 1


@dataclass
class Checked:
    plan: Plan
    #: By name: the cohort's, and then those of the analyses that have no fault so far.
    commands: dict[str, Command[Record]] = field(default_factory=dict)
    proposals: dict[str, Proposal[Analysis]] = field(default_factory=dict)
    faults: dict[str, FedGLMError] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: By site, of the study that is left.
    reviews: dict[str, Review] = field(default_factory=dict)
    id: str = field(default_factory=lambda: secrets.token_hex(16))

    @classmethod
    def of(cls, plan: Plan) -> "Checked":
        """With no site."""
        checked = cls(plan)
        with checked._faults_of(COHORT):
            checked.commands[COHORT] = plan.cohort()
        for analysis in plan.file.analysis:
            with checked._faults_of(analysis.name):
                checked.commands[analysis.name] = plan.command(analysis)
        return checked

    @contextmanager
    def _faults_of(self, name: str) -> Iterator[None]:
        """An analysis that has a fault is set aside. One of the cohort would be every analysis's, and is raised."""
        try:
            yield
        except FedGLMError as error:
            if name == COHORT:
                raise type(error)(f"The plan's `cohort` or `define` cannot be used. {error}") from None
            self.faults[name] = error
            self.commands.pop(name, None)
            self.proposals.pop(name, None)

    def study(self, ring: Ring) -> Study:
        sites = tuple((each.name, each.dataset) for each in ring.participants)
        analyses = tuple(Planned(name, each.analysis, each.masked) for name, each in self.proposals.items())
        return Study(self.id, self.plan.file.title, self.plan.file.purpose, sites, analyses)

    def propose(self, sites: Sites) -> None:
        Versions({name: site.revision for name, site in sites.items()}).require({"study": 2})
        for name, command in list(self.commands.items()):
            with self._faults_of(name):
                self.proposals[name] = command.propose(sites)
                self._check_cohort(self.proposals[name].analysis)
                command.check_names(self.proposals[name].analysis)

    def require_an_analysis(self) -> None:
        if len(self.commands) == 1:
            kind = type(next(iter(self.faults.values())))
            raise kind("\n".join(f"In the analysis `{name}`: {fault}" for name, fault in self.faults.items()))

    def against(self, ring: Ring, sites: Sites) -> None:
        self.propose(sites)
        self.reviews = ring.review(self.study(ring))
        if self._set_aside_refused():
            self.reviews = ring.review(self.study(ring))
        self._check_own_fits(ring)
        self._check_labels([column for site in sites.values() for column in site.columns])
        self._check_exposure()
        self._check_budgets()

    def _check_cohort(self, analysis: Analysis) -> None:
        criteria = self.proposals[COHORT].analysis.subset
        if analysis.subset[: len(criteria)] != criteria:
            raise OptionError("Its `define` changes a name that the cohort uses. Define another name.")

    def _set_aside_refused(self) -> bool:
        count = len(self.faults)
        for place, name in enumerate(list(self.proposals)):
            with self._faults_of(name):
                if refusals := by_site(
                    {site: filter(None, [each.refusals[place]]) for site, each in self.reviews.items()}
                ):
                    raise RefusedError("\n".join(refusals))
        return len(self.faults) > count

    def _check_own_fits(self, ring: Ring) -> None:
        """Each site's own fit is a job of that site alone, and its refusal does not fail the analysis."""
        whole = self.study(ring)
        for name in [name for name, command in self.commands.items() if command.keywords.values["by_site"]]:
            refusing = []
            for site in whole.sites:
                alone = replace(whole, sites=(site,), analyses=(Planned(name, self.proposals[name].analysis, False),))
                with ring.another([site[0]]) as own:
                    refusing += [each for each, review in own.review(alone).items() if review.refusals[0]]
            if refusing:
                self.warnings.append(
                    f"`{name}` has `by_site`, but site {listed(refusing)} gives no fit of its own. Ask its custodian "
                    "for `site_estimates`, or compare the sites with site() in the formula."
                )

    def _variables(self) -> list[str]:
        return [variable.stem for each in self.proposals.values() for variable in each.analysis.variables]

    def _check_labels(self, columns: Sequence[str]) -> None:
        names = [*columns, *self.plan.file.define, *(each for name in self._variables() for each in spellings(name))]
        known = set(map(key_of, names))
        for name in self.plan.file.labels:
            variable = name.partition("[")[0] if name.endswith("]") else name
            if known.isdisjoint([key_of(name), key_of(variable)]) and variable != "subset":
                self.warnings.append(f"The label for `{name}` names no column or variable.{nearest(variable, names)}")

    def _check_exposure(self) -> None:
        exposure = self.plan.file.exposure
        variables = self._variables()
        if exposure is not None and not any(same_variable(exposure, each) for each in variables):
            self.warnings.append(
                f"The `exposure` is `{exposure}`, which no analysis has.{nearest(exposure, variables)}"
            )

    def _check_budgets(self) -> None:
        needed = _FURTHER_JOBS + sum(command.jobs for command in self.commands.values())
        if short := [site for site, review in self.reviews.items() if review.jobs_left < needed]:
            self.warnings.append(
                f"The whole study takes {needed} jobs, and site {listed(short)} has fewer left in your "
                "`jobs_per_analyst`. Ask its custodian for more."
            )

"""The policy file at work: who may ask what, with whom, and how often."""

import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fedglm_common.errors import FedGLMError, RefusedError, listed, refusal
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.model import Model
from fedglm_common.model.revisions import REVISION, VERSIONS
from fedglm_common.model.wording import in_words, quoted
from fedglm_common.ring.job import Description, Job, Participant, Waiting
from fedglm_common.ring.rounds import Request, Task
from fedglm_common.ring.rules import Rules, strictest
from fedglm_common.ring.study import Review, Study
from fedglm_common.settings.policy import ANY, Grant, Policy, PolicyFile
from fedglm_site.custody import set_apart
from fedglm_site.custody.base import Custodian, Outcome
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.mandates import Mandates
from fedglm_site.custody.past.column_store import make_room
from fedglm_site.custody.past.data_changes import DataChanges
from fedglm_site.custody.past.job_history import JobHistory, check_shown
from fedglm_site.custody.policy_changes import note_changes
from fedglm_site.custody.requests import APPROVED, DENIED, Requests, Subject
from fedglm_site.custody.state.pauses import pause_of
from fedglm_site.custody.state.witness import Witness
from fedglm_site.custody.suspensions import Suspensions
from fedglm_site.custody.wording import job_hash, job_request_in_words, request_hash, request_in_words
from fedglm_site.disclosure.history import History
from fedglm_site.disclosure.own_summary import Shown
from fedglm_site.disclosure.vocabulary import Custom, custom_parts

SEAL_KEY = "seal key"


def _jobs_of(study: Study) -> list[Job]:
    participants = tuple(Participant(*site) for site in study.sites)
    return [Job("", each.analysis, participants, masked=each.masked, revision=REVISION) for each in study.analyses]


def _shown_by_site_terms(job: Job) -> Shown | None:
    terms = job.model.site_terms
    if any(len(term) > 1 for term in terms):
        return Shown.SUMMARY
    has_site_effects = isinstance(job.model, Model) and job.model.has_site_effects
    return Shown.TOTALS if terms or has_site_effects else None


def _use_of_site(analysis: Analysis) -> str:
    if not isinstance(analysis, Model):
        return "A table by site()"
    return (
        "Curves or a baseline by site()"
        if any(each.is_site for each in analysis.groups)
        else "Interactions with site()"
    )


def unreadable_policy(cause: FedGLMError) -> RefusedError:
    return RefusedError("The site's policy cannot be read, so it denies all. Tell its custodian.", private=str(cause))


def _check_sealed(policy: Policy, *, sealed: bool) -> None:
    if policy.strictness.sealed_only and not sealed:
        raise refusal(
            "sealed_only",
            "This site takes only the jobs that its hub runs. Use the federation file that `fedglm join` wrote, which "
            "has `hub` in place of `relay`.",
        )


def _labels(parts: dict[str, Custom]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(part.label for part in parts.values()))


def data_changes(ledger: Ledger, dataset: str) -> DataChanges:
    return DataChanges(ledger, dataset, bytes.fromhex(ledger.setting(SEAL_KEY)))


class PolicyEnforcer(Custodian):
    is_analyst = False

    def __init__(self, site: str, path: Path, ledger: Ledger, witness: Witness, mandates: Mandates) -> None:
        self._mandates = mandates
        self._witness = witness
        self._site = site
        self._ledger = ledger
        self._requests = Requests(ledger)
        self._policy_file = PolicyFile(path)
        self._suspensions = Suspensions(ledger)
        self._logged: Policy | None = None
        self._log_changes(self._policy_file.current())  # a mistake stops the agent from starting
        ledger.forget_rows()
        if not ledger.setting(SEAL_KEY):
            ledger.set(SEAL_KEY, secrets.token_hex(32))

    def _log_changes(self, policy: Policy) -> None:
        if policy is self._logged:
            return
        with self._ledger.transaction() as db:
            note_changes(db, policy)
        self._logged = policy

    def _policy(self) -> Policy:
        if pause := pause_of(self._ledger):
            raise refusal("pause", f"{pause.cause} Try again when it has resumed.")
        try:
            policy = self._policy_file.current()
        except FedGLMError as error:
            raise unreadable_policy(error) from None
        self._log_changes(policy)
        return policy

    def _columns(self, policy: Policy, analyst: str, dataset: str) -> list[str]:
        return [column for grant in self._grants(policy, analyst, dataset) for column in grant.columns]

    def _grants(self, policy: Policy, analyst: str, dataset: str) -> list[Grant]:
        self._suspensions.check(analyst)
        grants = [g for g in policy.allow if g.analyst in (analyst, ANY) and g.dataset in (dataset, ANY)]
        if not grants:
            raise refusal(
                "allow",
                f"Analyst {analyst} may not use a data set `{dataset}`. Ask the custodian for a grant of that name.",
            )
        return grants

    def grant(self, analyst: str, dataset: str) -> Description:
        policy = self._policy()
        columns = self._columns(policy, analyst, dataset)
        return Description(tuple(columns), ANY not in columns, policy.require_masking)

    def _dataset(self, participants: Sequence[Participant]) -> str:
        return next(participant.dataset for participant in participants if participant.name == self._site)

    def seal_key(self) -> bytes:
        return bytes.fromhex(self._ledger.setting(SEAL_KEY))

    def check_ring(self, analyst: str, participants: Sequence[Participant]) -> None:
        policy = self._policy()
        self._columns(policy, analyst, self._dataset(participants))
        self._check_partners(policy, participants)

    def _check_partners(self, policy: Policy, participants: Sequence[Participant]) -> None:
        if len(participants) == 1 and policy.site_estimates:
            return
        if len(participants) == 1 < policy.min_sites:
            raise refusal(
                "min_sites",
                "A job of this site alone would show its own summary, and needs `site_estimates`. Ask the custodian.",
            )
        if len(participants) < policy.min_sites:
            raise refusal("min_sites", f"A job needs at least {policy.min_sites} sites. Add the others.")
        dataset = self._dataset(participants)

        def pinned(partners: list[str]) -> dict[str, str]:
            return {name: policy.aliases.get(name, {}).get(dataset, dataset) for name in partners} | {
                self._site: dataset
            }

        asked = {each.name: each.dataset for each in participants}
        rings = list(map(pinned, policy.rings))
        if not any(ANY in ring or ring == asked for ring in rings):
            wanted = [", ".join(f"{name} (data set `{each}`)" for name, each in ring.items()) for ring in rings]
            raise refusal(
                "partners",
                f"A job must have exactly these sites: {'; or, during a changeover, '.join(wanted)}. List those, or "
                "ask the custodian.",
            )

    def _authorise(self, analyst: str, job: Job) -> Policy:
        policy = self._policy()
        allowed = self._columns(policy, analyst, self._dataset(job.participants))
        others = [column for column in job.model.uses if column not in allowed]
        if others and ANY not in allowed:
            raise refusal("allow", f"You may not use {listed(others)}. Leave that out, or ask the custodian.")
        self._check_partners(policy, job.participants)
        if _shown_by_site_terms(job) is Shown.SUMMARY:
            check_shown(
                policy,
                Shown.SUMMARY,
                _use_of_site(job.model),
            )
        elif _shown_by_site_terms(job):
            check_shown(policy, Shown.TOTALS, "Using site()")
        if policy.strictness.require_upgrades and job.revision < REVISION:
            raise refusal(
                "require_upgrades",
                f"The analyst and every site must run fedglm {VERSIONS[REVISION]} or later. "
                "`fedglm doctor` shows who does not.",
            )
        if policy.require_masking and not job.masked and not (len(job.participants) == 1 and policy.site_estimates):
            raise refusal("require_masking", "This site takes part in the masked ring only. Use `--ring masked`.")
        return policy

    def _denial(self, request: str, subject: Subject) -> RefusedError:
        reason = self._requests.told_reason(request)
        then = f"The reason given is {quoted(reason)}." if reason else "Ask what would be acceptable."
        return refusal("require_approval", f"The custodian has denied this {subject.value}. {then}")

    def _waits(self, policy: Policy, analyst: str, job: Job) -> bool:
        key = job_hash(analyst, job)
        decision = self._requests.decision(key)
        if decision == DENIED:
            raise self._denial(key, Subject.JOB)
        return decision != APPROVED and (policy.require_approval or bool(self._new_words(policy, analyst, job)))

    def _custom(self, policy: Policy, analyst: str, job: Job) -> dict[str, Custom]:
        """The job's custom parts, each under the hash by which it joins the analyst's vocabulary."""
        dataset = self._dataset(job.participants)
        cuts: dict[str, list[float]] = {}
        for grant in self._grants(policy, analyst, dataset):
            for column, points in grant.cuts.items():
                cuts[column] = [*cuts.get(column, ()), *points]

        def key(part: Custom) -> str:
            unlabelled = [replace(variable, label="") for variable in part.variables]
            return request_hash("fedglm vocabulary 1", analyst, dataset, unlabelled, part.is_criterion)

        return {key(part): part for part in custom_parts(job.approved_as, cuts)}

    def _new_words(self, policy: Policy, analyst: str, job: Job) -> dict[str, Custom]:
        """The custom parts that need approval, and have none."""
        custom = self._custom(policy, analyst, job) if policy.strictness.approve_custom else {}
        return {key: part for key, part in custom.items() if self._requests.decision(key) != APPROVED}

    def _approved(self, analyst: str, job: Job) -> Policy:
        policy = self._authorise(analyst, job)
        if self._waits(policy, analyst, job):
            rule = "require_approval" if policy.require_approval else "approve_custom"
            raise refusal(rule, "The custodian has not approved this job. Run it again to ask.")
        return policy

    def propose(self, analyst: str, job: Job) -> Waiting:
        _check_sealed(self._policy(), sealed=bool(job.mandate))
        policy = self._authorise(analyst, job)
        if not self._waits(policy, analyst, job):
            return Waiting()
        key = job_hash(analyst, job)
        new = self._new_words(policy, analyst, job)
        parts = self._dataset(job.participants), set_apart.stored(list(self._custom(policy, analyst, job).values()))
        self._requests.leave(key, Subject.JOB, analyst, job_request_in_words(job, new), jobs=list(new), custom=parts)
        return Waiting(key, _labels(new))

    def review_study(self, analyst: str, study: Study, *, ask: bool, sealed: bool) -> Review:
        if ask:
            _check_sealed(self._policy(), sealed=sealed)
        refusals = []
        unapproved = {}
        custom: dict[str, Custom] = {}
        new: dict[str, Custom] = {}
        for place, job in enumerate(_jobs_of(study)):
            try:
                if self._waits(policy := self._authorise(analyst, job), analyst, job):
                    unapproved[place] = job_hash(analyst, job)
                    custom |= self._custom(policy, analyst, job)
                    new |= self._new_words(policy, analyst, job)
                refusals.append("")
            except RefusedError as error:
                refusals.append(str(error))
        left = self._ledger.jobs_left(analyst, self._policy().budgets)
        if not unapproved:
            return Review(tuple(refusals), jobs_left=left)
        covered = sorted(set(unapproved.values()))
        key = request_hash("fedglm study 1", covered)
        if self._requests.decision(key) == DENIED:
            raise self._denial(key, Subject.STUDY)
        if ask:
            parts = dict(study.sites)[self._site], set_apart.stored(list(custom.values()))
            words = request_in_words(study, list(unapproved), new)
            self._requests.leave(
                key, Subject.STUDY, analyst, words, study=study.title, jobs=[*covered, *new], custom=parts
            )
        return Review(tuple(refusals), tuple(unapproved), key, left, _labels(new))

    def admit(self, analyst: str, job: Job) -> tuple[Rules, History]:
        self._witness.review()
        _check_sealed(self._policy(), sealed=bool(job.mandate))
        policy = self._approved(analyst, job)
        # The study's other analyses decide which columns are read, and which rows are left out.
        for other in _jobs_of(job.study) if job.study else ():
            self._approved(analyst, other)
        dataset = self._dataset(job.participants)
        make_room(self._ledger, dataset, policy.budgets.days)
        if job.mandate:
            self._mandates.charge(job)
        self._ledger.open_job(job.id, analyst, dataset, policy.budgets)
        return policy.rules.as_rules(), JobHistory(self._ledger, policy, self._site, job, analyst, self.seal_key())

    def review_data(self, job: Job, version: str) -> None:
        if job.mandate:
            self._mandates.check_version(job, version)

    def admit_profile(self, analyst: str, dataset: str) -> Rules:
        policy = self._policy()
        self._ledger.open_job(secrets.token_hex(16), analyst, dataset, policy.budgets)
        rules = policy.rules.as_rules()
        return replace(rules, max_levels=0) if policy.require_approval else rules  # no value leaves unapproved

    def review(self, analyst: str, job: Job, rules: Rules, rounds: int) -> None:
        policy = self._approved(analyst, job)
        _check_sealed(policy, sealed=bool(job.mandate))
        if strictest([rules, policy.rules.as_rules()]) != rules:
            raise refusal("rules", "The rules became stricter while the job ran. Run it again.")
        if rounds:
            self._ledger.spend_rounds(job.id, rounds, policy.budgets)
        if rounds and job.mandate:
            self._mandates.check_rounds(job, policy.budgets)

    def review_round(self, request: Request, evaluations: int) -> None:
        policy = self._policy()
        most = policy.budgets.evaluations_per_job
        if evaluations > most:
            raise refusal(
                "evaluations_per_job", f"The job has used its {most} evaluations. Use Wald intervals or fewer terms."
            )
        if any(part.task is Task.CLUSTER for part in request.scorings):
            check_shown(policy, Shown.SUMMARY, "Errors that are clustered by site")

    def release(self, analyst: str, job: Job, outcome: Outcome) -> None:
        shown = outcome.shown
        if by_terms := _shown_by_site_terms(job):
            shown = shown or by_terms.value
        if len(job.participants) == 1:
            shown = Shown.SUMMARY.value
        elif not job.masked:
            shown = shown or f"{Shown.SUMMARY.value}, to the sites next to it in the ring"
        about = {"job": job.id, "analyst": analyst, "dataset": self._dataset(job.participants)}
        purpose = job.study.purpose if job.study else job.purpose
        asked = {"analysis": in_words(job.model), "columns": list(job.model.uses), "purpose": purpose}
        study = job.study.title if job.study else ""
        self._ledger.note("outcome", **about, **asked, study=study, **outcome._replace(shown=shown)._asdict())
        self._ledger.forget_rows(job.id)
        if job.mandate and not outcome.released:
            self._mandates.forget_version(job)
        self._witness.review()

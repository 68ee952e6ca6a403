"""Holding the hub to a mandate: its jobs, its study and its further tables must be those that the analyst signed.

The coefficients of a round cannot be held to anything, since they are what the hub is there to choose.
"""

from dataclasses import replace

from fedglm_common.errors import RefusedError
from fedglm_common.expressions.tree import Cut, Expression, Number, Polynomial, Pooled, Spline, rebuilt, statistics_of
from fedglm_common.model.analysis import Variable
from fedglm_common.model.model import Model
from fedglm_common.model.revisions import REVISION
from fedglm_common.ring.after_fit import Bins, Margins, Slopes, Sort, Tabulate
from fedglm_common.ring.job import Job
from fedglm_common.ring.mandate import Extra, Mandate, Permit
from fedglm_common.ring.rounds import Request, Task
from fedglm_common.ring.study import Planned, Study
from fedglm_common.ring.survival import Concordance, Divide
from fedglm_site.custody.wording import sites_of

_EXTRAS: dict[type[Request], Extra] = {
    Tabulate: Extra.TABLE_ONE,
    Bins: Extra.CHECKS,
    Sort: Extra.CHECKS,
    Concordance: Extra.CHECKS,
    Slopes: Extra.CHECKS,
    Margins: Extra.MARGINS,
}


def _unsigned(what: str) -> RefusedError:
    return RefusedError(
        f"The hub asks for {what} that the analyst did not sign. If the two run the same version of fedglm, treat it "
        "as an incident."
    )


def _without_constants(node: Expression) -> Expression:
    match node:
        case Pooled() | Number():
            return Number(0.0)
        case Cut():
            return replace(node, breaks=(0.0,) * len(node.breaks), names=())
        case Spline():
            return replace(node, knots=(0.0,) * len(node.knots))
        case Polynomial():
            return replace(node, centres=(0.0,) * len(node.centres), norms=(0.0,) * len(node.norms))
    return node


def _is_own_fit(job: Job, permit: Permit) -> bool:
    """A site's own fit has numbers in place of the pooled statistics, and after a selection only some of the terms."""
    signed = permit.analysis
    if not (isinstance(signed, Model) and isinstance(job.model, Model)) or job.within:
        return False
    pooled = {variable.label for variable in signed.evaluated if statistics_of(variable.expression)}

    def outline(variable: Variable) -> Expression:
        return rebuilt(variable.expression, _without_constants) if variable.label in pooled else variable.expression

    if Extra.SELECTION in permit.extras:
        names = set(map(Model.term_name, job.model.terms))
        signed = signed.with_terms(tuple(term for term in signed.terms if Model.term_name(term) in names))
    return signed.changed(outline) == job.model.changed(outline)


def _allows(permit: Permit, job: Job, mandate: Mandate) -> bool:
    if job.purpose != permit.purpose or (job.widen and Extra.WIDEN not in permit.extras):
        return False
    sites = frozenset(sites_of(job))
    if Extra.BY_SITE in permit.extras and len(sites) == 1 and sites <= mandate.sites and _is_own_fit(job, permit):
        return True
    if job.within and Extra.SELECTION not in permit.extras:
        return False
    return (sites, job.approved_as, job.masked) == (mandate.sites, permit.analysis, permit.masked)


def check_study(study: Study, mandate: Mandate) -> None:
    """It may lack the analyses that a site has refused."""
    signed = [Planned(each.name, each.analysis, each.masked) for each in mandate.permits]
    remaining = iter(signed)
    is_in_order = study.analyses[0] == signed[0] and all(each in remaining for each in study.analyses)
    is_same = (study.id, study.title, study.purpose) == (mandate.id, mandate.title, mandate.purpose)
    if not (mandate.title and is_same and is_in_order and set(study.sites) == mandate.sites):
        raise _unsigned("a study")
    if study.left_out.widened and Extra.WIDEN not in mandate.permits[0].extras:
        raise _unsigned("a widening")


def extras_of(job: Job, mandate: Mandate) -> frozenset[Extra]:
    """What its rounds may ask. The job is refused if no permit allows it."""
    if job.study:
        check_study(job.study, mandate)
    # An earlier revision has fewer checks, and a job outside a series has no version of its data.
    is_usual = job.revision == REVISION and job.series and bool(job.study) == bool(mandate.title)
    permits = [permit for permit in mandate.permits if is_usual and _allows(permit, job, mandate)]
    if not permits:
        raise _unsigned("a job")
    return frozenset(extra for permit in permits for extra in permit.extras)


def check_round(request: Request, extras: frozenset[Extra]) -> None:
    needed = {Extra.CLUSTERS for part in request.scorings if part.task is Task.CLUSTER}
    needed |= {Extra.CHECKS for part in request.scorings if part.period}
    if isinstance(request, Divide) and not request.design.model.is_on_a_grid:
        needed.add(Extra.CHECKS)
    if type(request) in _EXTRAS:
        needed.add(_EXTRAS[type(request)])
    if not needed <= extras:
        raise _unsigned("a further table")

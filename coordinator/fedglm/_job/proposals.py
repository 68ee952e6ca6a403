"""From what the analyst wrote, and the sites' descriptions, to what the sites will be asked. No row is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from fedglm._formula.analyses.extremes import on_extremes
from fedglm._formula.analyses.models import compile_curves, compile_formula, joined
from fedglm._formula.analyses.rows import Compiled, RowChoice
from fedglm._formula.analyses.survival import Comparing
from fedglm._formula.analyses.tables import compile_table
from fedglm._formula.definitions import Definitions
from fedglm._formula.scope import Scope
from fedglm._formula.variables import VariableCompiler
from fedglm._job.versions import Versions
from fedglm._options.declared import Grouping, Options
from fedglm_common.errors import FormulaError
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.model import DRAWS, Model
from fedglm_common.model.tabulation import Tabulation
from fedglm_common.ring.job import Description

A = TypeVar("A", bound=Analysis, covariant=True)
B = TypeVar("B", bound=Analysis)
#: By name.
Sites = Mapping[str, Description]


@dataclass(frozen=True)
class Proposal(Generic[A]):
    #: Its model is as the sites get it.
    compiled: Compiled[A]
    masked: bool
    versions: Versions
    definitions: Definitions
    warnings: tuple[str, ...]
    #: Each formula's own model. The one that is proposed has the terms of them all.
    parts: tuple[A, ...] = ()

    @property
    def analysis(self) -> A:
        return self.compiled.model


def propose_model(formulas: Sequence[str], options: Options, sites: Sites) -> Proposal[Model]:
    rows = _row_choice(options)
    scope = _scope(sites)
    comparing = Comparing(options.ties, options.baseline == "common", options.time_grid or 0.0, options.cluster)
    each = [
        compile_formula(formula, scope, options.family, options.link, options.weights, rows, comparing)
        for formula in formulas
    ]
    compiled = joined(each)
    if compiled.model.follow_up and not compiled.model.terms:
        raise FormulaError("The model has no coefficient. Add a term; or for curves, use `fedglm survival`.")
    folds = options.shrinkage.folds if options.shrinkage else 0
    separate = options.slopes == "separate"
    model = replace(compiled.model, separate_slopes=separate, folds=folds, subsample=options.subsample)
    proposal = _proposal(replace(compiled, model=_subsampled(model, options)), rows, options, sites)
    return replace(proposal, parts=tuple(proposal.versions.suited(one.model) for one in each))


def _subsampled(model: Model, options: Options) -> Model:
    if options.ends_on_a_draw:
        draw = options.approximate if options.approximate in DRAWS else ""
        return replace(model, subsample=True, share=options.share, draw=draw)
    return on_extremes(model, options.share) if options.approximate else model


def propose_curves(formula: str, options: Options, sites: Sites) -> Proposal[Model]:
    rows = _row_choice(options)
    return _proposal(compile_curves(formula, _scope(sites), rows, options.time_grid or 0.0), rows, options, sites)


def propose_saved(saved: Model, options: Options, sites: Sites) -> Proposal[Model]:
    """The terms of a model that has been fitted, on other rows. Under rules its bins need the masked ring."""
    rows = _row_choice(options)
    scope = _scope(sites)
    compiler = VariableCompiler(scope)
    model = replace(saved, **rows.compile(compiler))
    for absence in filter(None, map(scope.absence, model.uses)):
        raise type(absence)(f"The saved model cannot be applied. {absence} Give the column that name at the sites.")
    proposal = _proposal(Compiled(model, {}, {}, {}), rows, options, sites)
    return replace(proposal, masked=proposal.masked or (options.ring == "auto" and len(sites) > 1))


def propose_table(variables: Sequence[str], grouping: Grouping, options: Options, sites: Sites) -> Proposal[Tabulation]:
    rows = _row_choice(options)
    compiled = compile_table(variables, grouping.by, _scope(sites), rows, tests=grouping.tests)
    return _proposal(compiled, rows, options, sites)


def _row_choice(options: Options) -> RowChoice:
    return RowChoice(options.subset, options.complete, Definitions(dict(options.define)))


def _scope(sites: Sites) -> Scope:
    restricted = [name for name, site in sites.items() if site.restricted]
    return Scope({name: site.columns for name, site in sites.items()}, restricted)


def _proposal(compiled: Compiled[B], rows: RowChoice, options: Options, sites: Sites) -> Proposal[B]:
    versions = Versions({name: site.revision for name, site in sites.items()})
    versions.require({"widen": 2} if options.widen else {})
    warnings: list[str] = []
    suited = replace(compiled, model=versions.suited(compiled.model))
    versions.check_missing_values(compiled.model, warnings.append)
    versions.check_purpose(options.purpose, warnings.append)
    demanded = options.ring == "auto" and any(site.requires_masking for site in sites.values())
    demanded |= isinstance(suited.model, Model) and suited.model.is_on_a_grid
    return Proposal(suited, demanded or options.ring == "masked", versions, rows.definitions, tuple(warnings))

"""Requests and summaries, to and from their messages."""

import numpy as np

from fedglm_common import limits
from fedglm_common.glm.adjustments import ADJUSTMENTS
from fedglm_common.glm.families import FAMILIES, Feature
from fedglm_common.halves import half_size
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.design import Basis, Design
from fedglm_common.model.model import Model
from fedglm_common.model.tabulation import Tabulation
from fedglm_common.ring.after_fit import Bins, Margins, Slopes, Sort, Tabulate
from fedglm_common.ring.cohort import Compare, Flow, Reconcile
from fedglm_common.ring.rounds import (
    Anchor,
    Bundle,
    Check,
    Draw,
    Marginal,
    Moments,
    Pool,
    Recall,
    Request,
    Sampled,
    Scoring,
    Stage,
    Survey,
    Task,
    most_parts,
)
from fedglm_common.ring.summary import FLAGS, Summary
from fedglm_common.ring.survival import Baseline, Concordance, Divide, LogRank, PoolRiskSets, most_steps, prelude_of
from fedglm_common.ring.tally import Sift, Tally
from fedglm_common.wire.jobs import decode_omissions, encode_omissions
from fedglm_common.wire.models import decode_design, decode_levels, encode_design, encode_levels
from fedglm_common.wire.v1 import round_pb2
from fedglm_common.wire.values import (
    decode_array,
    decode_choice,
    decode_triangle,
    encode_array,
    finite,
    positive,
    require,
)


def encode_request(request: Request) -> round_pb2.Request:
    design = encode_design(request.design) if request.design else None
    match request:
        case Check(stage, _, leverage, fold, sampled, recalls):
            check = round_pb2.Check(
                stage=stage.value,
                leverage=leverage,
                fold=fold,
                sampled=bool(sampled),
                recalls=recalls,
                draw=_encode_draw(sampled),
            )
            return round_pb2.Request(design=design, check=check)
        case Pool(step, count):
            return round_pb2.Request(pool=round_pb2.Pool(step=step, count=count))
        case Compare():
            return round_pb2.Request(compare=round_pb2.Compare())
        case Reconcile(analyses, left_out):
            return round_pb2.Request(
                reconcile=round_pb2.Reconcile(analyses=analyses, left_out=encode_omissions(left_out))
            )
        case Flow(steps):
            return round_pb2.Request(flow=round_pb2.Flow(steps=steps))
        case Sift():
            return round_pb2.Request(sift=round_pb2.Sift())
        case Tally(_, levels, step):
            return round_pb2.Request(tally=round_pb2.Tally(levels=encode_levels(levels), step=step))
        case Moments():
            return round_pb2.Request(design=design, moments=round_pb2.Moments())
        case Survey(_, weighted):
            return round_pb2.Request(design=design, survey=round_pb2.Survey(weighted=weighted))
        case Scoring():
            return round_pb2.Request(design=design, scoring=_encode_scoring(request))
        case Marginal():
            return round_pb2.Request(design=design, marginal=_encode_marginal(request))
        case Bundle(_, parts):
            marginals = [_encode_marginal(part) for part in parts if isinstance(part, Marginal)]
            bundle = round_pb2.Bundle(parts=map(_encode_scoring, request.scorings), marginals=marginals)
            return round_pb2.Request(design=design, bundle=bundle)
        case Slopes(_, basis, beta):
            slopes = round_pb2.Slopes(basis=_encode_basis(basis), beta=encode_array(beta))
            return round_pb2.Request(design=design, slopes=slopes)
        case Tabulate(_, by_cell):
            return round_pb2.Request(design=design, tabulate=round_pb2.Tabulate(by_cell=by_cell))
        case Margins(_, beta):
            return round_pb2.Request(design=design, margins=round_pb2.Margins(beta=encode_array(beta)))
        case Bins():
            return round_pb2.Request(design=design, bins=_encode_bins(request))
        case Sort(_, bins):
            return round_pb2.Request(design=design, sort=_encode_bins(bins))
        case Recall(stage):
            return round_pb2.Request(recall=round_pb2.Recall(stage=stage.value))
        case Divide(_, step):
            return round_pb2.Request(design=design, divide=round_pb2.Divide(step=step))
        case Baseline(_, basis, beta, cells):
            baseline = round_pb2.Baseline(basis=_encode_basis(basis), beta=encode_array(beta), cells=cells)
            return round_pb2.Request(design=design, baseline=baseline)
        case Concordance(_, beta):
            return round_pb2.Request(design=design, concordance=round_pb2.Concordance(beta=encode_array(beta)))
        case LogRank():
            return round_pb2.Request(design=design, log_rank=round_pb2.LogRank())
        case PoolRiskSets(_, before):
            message = encode_request(before)
            message.prelude = True
            return message
    raise TypeError(f"{type(request).__name__} has no message")


def decode_request(message: round_pb2.Request, analysis: Analysis) -> Request:
    kind = message.WhichOneof("kind")
    require(kind, "a request asks for nothing")
    match kind:
        case "pool":
            return Pool(message.pool.step, message.pool.count)
        case "check" if message.check.stage == Stage.CENSUS.value:
            return Check(Stage.CENSUS)
        case "compare":
            return Compare()
        case "reconcile":
            count = message.reconcile.analyses
            require(count <= limits.ANALYSES + 1, "the study has too many analyses")
            return Reconcile(count, decode_omissions(message.reconcile.left_out, count))
        case "flow":
            return Flow(message.flow.steps)
        case "recall":
            return Recall(decode_choice(Stage, message.recall.stage))
    if isinstance(analysis, Model):
        require(kind not in ("sift", "tally"), "a model has no such request")
        request = _decode_of_design(message, analysis)
        chosen = prelude_of(request) if message.prelude else request
        require(chosen, "the request has no prelude")
        return chosen or request
    assert isinstance(analysis, Tabulation)
    require(kind in ("sift", "tally"), "a table has no such request")
    return Sift() if kind == "sift" else _decode_tally(message.tally, analysis)


def _decode_tally(message: round_pb2.Tally, table: Tabulation) -> Tally:
    require(not table.statistics, "the statistics have not been pooled")
    levels = decode_levels(message.levels)
    require(table.by is None or levels.get(table.by.label), "there are no groups")
    request = Tally(table, levels, message.step)
    require(len(table.described) * len(request.groups) <= limits.DESCRIBED_GROUPS, "the table is too large")
    require(sum(map(len, levels.values())) * len(request.groups) <= limits.CELLS, "the table is too large")
    return request


def _decode_of_design(message: round_pb2.Request, model: Model) -> Request:
    kind = message.WhichOneof("kind")
    if kind == "check":
        stage = decode_choice(Stage, message.check.stage)
        require(stage is not Stage.FIGURES, "figures have no check")
        design = decode_design(message.design, model, standardised=stage is Stage.DESIGN)
        fold = message.check.fold if message.check.HasField("fold") else None
        require(fold is None or (fold < model.folds and stage is Stage.DESIGN), "there is no such fold")
        sampled = _decode_sampled(message.check, design)
        require(not sampled or stage is Stage.DESIGN, "there is no subsample")
        is_of_all_leverages = message.check.leverage and fold is None and not sampled
        require(is_of_all_leverages or not message.check.recalls, "the check cannot begin a recall")
        return Check(stage, design, message.check.leverage, fold, sampled, message.check.recalls)
    design = decode_design(message.design, model, standardised=kind != "moments")
    match kind:
        case "scoring":
            return _decode_scoring(message.scoring, design)
        case "marginal":
            return _decode_marginal(message.marginal, design)
        case "bundle":
            return _decode_bundle(message.bundle, design)
        case "slopes":
            return _decode_slopes(message.slopes, design)
        case "tabulate":
            return Tabulate(design, message.tabulate.by_cell)
        case "margins":
            require(model.has(Feature.MEANS), "the family has no marginal effects")
            return Margins(design, decode_array(message.margins.beta, (design.size,)))
        case "bins":
            return _decode_bins(message.bins, design)
        case "sort":
            return Sort(design, _decode_bins(message.sort, design))
        case "divide" | "baseline" | "concordance" | "log_rank":
            return _decode_of_times(message, design)
    return Moments(design) if kind == "moments" else Survey(design, message.survey.weighted)


def _decode_bundle(message: round_pb2.Bundle, design: Design) -> Bundle:
    widths = [len(part.basis.columns) for part in message.parts] + [len(m.basis.columns) for m in message.marginals]
    require(widths and len(widths) <= most_parts(design, max(widths)), "a bundle is too large")
    scorings = [_decode_scoring(part, design) for part in message.parts]
    return Bundle(design, (*scorings, *(_decode_marginal(part, design) for part in message.marginals)))


def _encode_marginal(request: Marginal) -> round_pb2.Marginal:
    return round_pb2.Marginal(
        basis=_encode_basis(request.basis),
        beta=encode_array(request.beta),
        directions=encode_array(request.directions),
        loadings=encode_array(request.loadings),
        theta=encode_array(request.theta),
        points=request.points,
    )


def _decode_marginal(message: round_pb2.Marginal, design: Design) -> Marginal:
    effects = design.effect_count
    require(effects, "the model has no random effects")
    is_few = 0 < message.points <= limits.QUADRATURE and message.points**effects <= limits.QUADRATURE_NODES
    require(is_few, "there are too many points of quadrature")
    basis = _decode_basis(message.basis, design)
    return Marginal(
        design,
        basis,
        decode_array(message.beta, (len(basis),)),
        decode_triangle(message.directions, len(basis)),
        decode_array(message.loadings, (effects, effects)),
        decode_array(message.theta, (half_size(effects),)),
        message.points,
    )


def _decode_slopes(message: round_pb2.Slopes, design: Design) -> Slopes:
    require(design.model.has(Feature.THRESHOLDS), "the family has no test of its slopes")
    basis = _decode_basis(message.basis, design.with_separate_slopes())
    require(not basis.centre.any(), "a categorical response takes no centre")
    return Slopes(design, basis, decode_array(message.beta, (len(basis),)))


def _decode_of_times(message: round_pb2.Request, design: Design) -> Request:
    model = design.model
    kind = message.WhichOneof("kind")
    require(model.has(Feature.TIMES), "the family has no times")
    if kind == "divide":
        return Divide(design, message.divide.step)
    require(model.has(Feature.CURVES) == (kind == "log_rank"), "the request is for another family")
    if kind == "log_rank":
        return LogRank(design)
    if kind == "concordance":
        return Concordance(design, decode_array(message.concordance.beta, (design.width,)))
    baseline = message.baseline
    require(model.is_on_a_grid and baseline.cells <= most_steps(design), "there is no such baseline")
    basis = _decode_basis(baseline.basis, design)
    return Baseline(design, basis, decode_array(baseline.beta, (len(basis),)), baseline.cells)


def _encode_bins(bins: Bins) -> round_pb2.Bins:
    return round_pb2.Bins(beta=encode_array(bins.beta), centre=bins.centre, width=bins.width)


def _decode_bins(message: round_pb2.Bins, design: Design) -> Bins:
    require(design.model.has(Feature.RISK), "only binomial fits are binned")
    return Bins(design, decode_array(message.beta, (design.width,)), finite(message.centre), positive(message.width))


def _encode_basis(basis: Basis) -> round_pb2.Basis:
    centre, scale = encode_array(basis.centre), encode_array(basis.scale)
    return round_pb2.Basis(columns=basis.columns.tolist(), centre=centre, scale=scale)


def _encode_scoring(request: Scoring) -> round_pb2.Scoring:
    anchor = request.anchor
    return round_pb2.Scoring(
        basis=_encode_basis(request.basis),
        task=request.task.value,
        beta=encode_array(request.beta),
        anchor={"beta": encode_array(anchor.beta), "inverse": encode_array(anchor.inverse)} if anchor else None,
        adjustment=request.adjustment,
        power=request.power,
        dispersion=request.dispersion,
        pearson=request.pearson,
        margin=request.margin,
        barrier=request.barrier,
        overdispersion=request.overdispersion,
        without=request.without,
        sampled=bool(request.sampled),
        draw=_encode_draw(request.sampled),
        period=request.period,
    )


def _decode_basis(message: round_pb2.Basis, design: Design) -> Basis:
    width = design.size
    require(len(message.columns) <= width, "the basis has too many columns")
    columns = np.array(message.columns, dtype=np.intp)
    require((np.diff(columns) > 0).all() and (columns < width).all(), "the basis is not the design's")
    centre, scale = (decode_array(each, columns.shape) for each in (message.centre, message.scale))
    require((scale > 0).all(), "a scale is not positive")
    return Basis(columns, centre, scale, design.model.has(Feature.RISK_SETS) and bool(centre.any()))


def _encode_draw(draw: Sampled) -> round_pb2.Draw | None:
    if not isinstance(draw, Draw):
        return None
    beta = None if draw.beta is None else encode_array(draw.beta)
    return round_pb2.Draw(basis=_encode_basis(draw.basis), inverse=encode_array(draw.inverse), beta=beta)


def _decode_sampled(message: round_pb2.Scoring | round_pb2.Check, design: Design) -> Sampled:
    model = design.model
    require(model.subsample or not message.sampled, "there is no subsample")
    if not message.HasField("draw"):
        return message.sampled
    draw = message.draw
    has_beta = draw.HasField("beta")
    require(message.sampled and model.draw == ("osmac" if has_beta else "leverage"), "there is no such draw")
    basis = _decode_basis(draw.basis, design)
    p = len(basis)
    require(p, "a draw needs a coefficient")
    return Draw(basis, decode_triangle(draw.inverse, p), decode_array(draw.beta, (p,)) if has_beta else None)


def _check_of_risk_sets(message: round_pb2.Scoring, model: Model) -> None:
    require(model.follow_up and not model.has(Feature.CURVES), "the family has no coefficients")
    require(message.adjustment in FAMILIES[model.family].methods, "the family has no such adjustment")
    is_exact = model.follow_up is not None and model.follow_up.ties == "exact"
    require(not (is_exact and message.task in (Task.SANDWICH.value, Task.CLUSTER.value)), "no row has a score")


def _decode_scoring(message: round_pb2.Scoring, design: Design) -> Scoring:
    basis = _decode_basis(message.basis, design)
    task = decode_choice(Task, message.task)
    p = len(basis)
    require(message.adjustment in ADJUSTMENTS, "the adjustment is unknown")
    require(message.HasField("anchor") == task.anchored, "the anchor does not suit the task")
    if task in (Task.ADJUST, Task.BOTH):
        require(ADJUSTMENTS[message.adjustment].per_leverage, "there is no adjustment to make")
    require(task is not Task.REFIT or design.model.has(Feature.RISK), "only binomial data is refitted")
    overdispersion = message.overdispersion and positive(message.overdispersion)
    require(overdispersion <= limits.OVERDISPERSION, "the overdispersion is too large")
    overdispersed = design.model.has(Feature.OVERDISPERSION)
    require(overdispersed or task is not Task.OVERDISPERSION, "the family has no overdispersion")
    without = message.without if message.HasField("without") else None
    takes_folds = task in (Task.INFORM, Task.SCORE)
    require(without is None or (without < design.model.folds and takes_folds), "there is no such fold")
    require(task is not Task.SCORE or design.model.is_glm, "only a GLM gives its score alone")
    if not design.model.has(Feature.ONE_MEAN):
        is_centred = basis.centre.any() and not basis.has_baseline
        univariate = is_centred or message.pearson or message.barrier or message.HasField("dispersion")
        require(not univariate, "a categorical response takes no centre, dispersion or barrier")
    if design.model.has(Feature.RISK_SETS):
        _check_of_risk_sets(message, design.model)
    period = None
    if message.period:
        is_allowed = design.model.has(Feature.TIMES) and task is Task.INFORM and without is None
        require(is_allowed and len(message.period) == 2, "there is no such period")
        period = finite(message.period[0]), finite(message.period[1])
    anchor = None
    if message.HasField("anchor"):
        require(p, "an anchor needs a coefficient")
        anchor = Anchor(decode_array(message.anchor.beta, (p,)), decode_triangle(message.anchor.inverse, p))
    return Scoring(
        design,
        basis,
        task,
        decode_array(message.beta, (p,)),
        anchor,
        message.adjustment,
        positive(message.power),
        positive(message.dispersion) if message.HasField("dispersion") else None,
        message.pearson,
        finite(message.margin),
        message.barrier and positive(message.barrier),
        overdispersion,
        without,
        _decode_sampled(message, design),
        period,
    )


def encode_summary(summary: Summary) -> round_pb2.Summary:
    sums = {name: encode_array(value) for name, value in summary.sums.items()}
    return round_pb2.Summary(
        triangle=encode_array(summary.triangle),
        sums=sums,
        flags=sorted(summary.flags),
        parts=map(encode_summary, summary.parts),
    )


def decode_summary(message: round_pb2.Summary) -> Summary:
    """Whoever uses the summary must still compare its layout with that of the round."""
    require(set(message.flags) <= set(FLAGS), "a flag is unknown")
    sums = {name: decode_array(value) for name, value in message.sums.items()}
    return Summary(
        decode_triangle(message.triangle), sums, frozenset(message.flags), tuple(map(decode_summary, message.parts))
    )

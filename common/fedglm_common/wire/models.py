"""Models, tabulations and designs, to and from their messages."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from fedglm_common import limits
from fedglm_common.expressions.tree import columns_of
from fedglm_common.model.analysis import Kind, Variable
from fedglm_common.model.design import BOOLEAN_LEVELS, Design
from fedglm_common.model.follow_up import FollowUp
from fedglm_common.model.model import Model
from fedglm_common.model.random_effects import RandomEffects
from fedglm_common.model.tabulation import Tabulation
from fedglm_common.ring.job import LevelReport, Levels, Ranking
from fedglm_common.wire.expressions import decode_expression, encode_expression
from fedglm_common.wire.v1 import model_pb2, site_pb2
from fedglm_common.wire.values import decode_choice, finite, positive, require


def encode_variable(variable: Variable) -> model_pb2.Variable:
    return model_pb2.Variable(
        label=variable.label,
        expression=encode_expression(variable.expression),
        kind=variable.kind.value,
        merge=[model_pb2.Labels(labels=group) for group in variable.merge],
        keep=variable.keep,
        only=variable.only,
        names=variable.names,
    )


def decode_variable(message: model_pb2.Variable) -> Variable:
    variable = Variable(
        message.label,
        decode_expression(message.expression),
        decode_choice(Kind, message.kind),
        tuple(tuple(group.labels) for group in message.merge),
        tuple(message.keep),
        tuple(message.only),
        tuple(message.names),
    )
    require(columns_of(variable.expression) or variable.is_site, "a variable names no column")
    require(variable.kind is not Kind.PLAIN or variable.column is not None, "a plain variable is no column")
    require(len(variable.names) in (0, len(variable.only)), "the names do not match the levels")
    require(variable.kind in (Kind.CATEGORICAL, Kind.GROUP) or not variable.only, "a number has levels")
    return variable


def _encode_follow_up(follow_up: FollowUp, index: Mapping[Variable, int]) -> model_pb2.FollowUp:
    return model_pb2.FollowUp(
        start=index[follow_up.start] if follow_up.start else None,
        stop=index[follow_up.stop] if follow_up.stop else None,
        strata=[index[each] for each in follow_up.strata],
        ties=follow_up.ties,
        common=follow_up.is_common,
        step=follow_up.step,
    )


def _decode_follow_up(message: model_pb2.FollowUp, at: Callable[[int], Variable]) -> FollowUp:
    return FollowUp(
        at(message.start) if message.HasField("start") else None,
        at(message.stop) if message.HasField("stop") else None,
        tuple(map(at, message.strata)),
        message.ties,
        message.common,
        message.step and positive(message.step),
    )


def _encode_terms(terms: Iterable[tuple[Variable, ...]], index: Mapping[Variable, int]) -> list[model_pb2.Term]:
    return [model_pb2.Term(variables=[index[variable] for variable in term]) for term in terms]


def _decode_terms(terms: Sequence[model_pb2.Term], at: Callable[[int], Variable]) -> tuple[tuple[Variable, ...], ...]:
    require(all(len(set(term.variables)) == len(term.variables) for term in terms), "a term repeats a variable")
    return tuple(tuple(map(at, term.variables)) for term in terms)


def encode_model(model: Model) -> model_pb2.Model:
    index = {variable: i for i, variable in enumerate(model.variables)}
    random = None
    if model.random:
        random = model_pb2.RandomEffects(
            intercept=model.random.intercept, terms=_encode_terms(model.random.terms, index)
        )
    return model_pb2.Model(
        family=model.family,
        link=model.link,
        variables=map(encode_variable, index),
        response=index[model.response],
        failures=index[model.failures] if model.failures else None,
        intercept=model.intercept,
        terms=_encode_terms(model.terms, index),
        offsets=[index[offset] for offset in model.offsets],
        weights=index[model.weights] if model.weights else None,
        complete=model.complete,
        separate_slopes=model.separate_slopes,
        folds=model.folds,
        subsample=model.subsample,
        present=map(encode_variable, model.present),
        subset=map(encode_variable, model.subset),
        follow_up=_encode_follow_up(model.follow_up, index) if model.follow_up else None,
        cluster=index[model.cluster] if model.cluster else None,
        clusters_patients=model.clusters_patients,
        random=random,
        share=model.share,
        draw=model.draw,
    )


def decode_model(message: model_pb2.Model) -> Model:
    require(message.ByteSize() <= 20 * limits.FORMULA_CHARACTERS, "the model is too large")
    variables = [decode_variable(variable) for variable in message.variables]

    def at(index: int) -> Variable:
        require(index < len(variables), "a variable is missing")
        return variables[index]

    random = RandomEffects(message.random.intercept, _decode_terms(message.random.terms, at))
    return Model(
        message.family,
        message.link,
        at(message.response),
        at(message.failures) if message.HasField("failures") else None,
        message.intercept,
        _decode_terms(message.terms, at),
        tuple(map(at, message.offsets)),
        at(message.weights) if message.HasField("weights") else None,
        tuple(message.complete),
        message.separate_slopes,
        message.folds,
        message.subsample,
        tuple(map(decode_variable, message.present)),
        tuple(map(decode_variable, message.subset)),
        _decode_follow_up(message.follow_up, at) if message.HasField("follow_up") else None,
        at(message.cluster) if message.HasField("cluster") else None,
        message.clusters_patients,
        random if message.HasField("random") else None,
        message.share,
        message.draw,
    )


def encode_tabulation(table: Tabulation) -> model_pb2.Tabulation:
    return model_pb2.Tabulation(
        described=map(encode_variable, table.described),
        by=encode_variable(table.by) if table.by else None,
        tests=table.tests,
        subset=map(encode_variable, table.subset),
        complete=table.complete,
        present=map(encode_variable, table.present),
    )


def decode_tabulation(message: model_pb2.Tabulation) -> Tabulation:
    require(message.ByteSize() <= 20 * limits.FORMULA_CHARACTERS, "the table is too large")
    return Tabulation(
        tuple(map(decode_variable, message.described)),
        decode_variable(message.by) if message.HasField("by") else None,
        message.tests,
        tuple(map(decode_variable, message.subset)),
        tuple(message.complete),
        tuple(map(decode_variable, message.present)),
    )


def encode_levels(levels: Levels) -> dict[str, model_pb2.Labels]:
    return {label: model_pb2.Labels(labels=each) for label, each in levels.items()}


def decode_levels(messages: Mapping[str, model_pb2.Labels]) -> Levels:
    require(all(len(each.labels) <= limits.LEVELS for each in messages.values()), "there are too many levels")
    levels = {label: tuple(each.labels) for label, each in messages.items()}
    require(all(len(set(each)) == len(each) for each in levels.values()), "a level is repeated")
    return levels


def encode_level_report(report: LevelReport) -> site_pb2.LevelsResponse:
    rankings = {
        label: site_pb2.LevelsResponse.Rankings(parts=map(vars, parts)) for label, parts in report.rankings.items()
    }
    return site_pb2.LevelsResponse(levels=encode_levels(report.levels), rankings=rankings)


def decode_level_report(message: site_pb2.LevelsResponse) -> LevelReport:
    levels = decode_levels(message.levels)
    rankings = {}
    for label, each in message.rankings.items():
        sizes = {len(values) for part in each.parts for values in (part.labels, part.places)}
        require(label in levels and sizes == {len(levels[label])}, "a ranking does not match its levels")
        rankings[label] = tuple(
            Ranking(tuple(part.labels), tuple(part.places), part.alphabetical) for part in each.parts
        )
    return LevelReport(levels, rankings)


def encode_design(design: Design) -> model_pb2.Design:
    known = [design.standards[scale] for scale in design.model.scales if design.standards]
    standards = [model_pb2.Design.Standard(mean=mean, deviation=deviation) for mean, deviation in known]
    return model_pb2.Design(
        levels=encode_levels(design.levels),
        standards=standards,
        booleans=design.booleans,
        event_is_two=design.event_code == 2,
    )


def decode_design(message: model_pb2.Design, model: Model, *, standardised: bool) -> Design:
    scales = model.scales if standardised else []
    require(len(message.standards) == len(scales), "the standards do not match the model")
    standards = [(finite(each.mean), positive(each.deviation)) for each in message.standards]
    levels = decode_levels(message.levels)
    require(all(len(each) > 1 for each in levels.values()), "a factor has under two levels")
    require(all(levels.get(label) == BOOLEAN_LEVELS for label in message.booleans), "a boolean has other levels")
    require(not model.statistics, "the statistics have not been pooled")
    require(model.follow_up or not message.event_is_two, "the family has no event code")
    by_scale = dict(zip(scales, standards, strict=True))
    return Design(model, levels, by_scale, tuple(message.booleans), 2 if message.event_is_two else 1)

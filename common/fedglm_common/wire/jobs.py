"""Jobs and studies, and what is said of them, to and from their messages."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

from fedglm_common import limits
from fedglm_common.addresses import check_name, check_way
from fedglm_common.errors import printable
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.model import Model
from fedglm_common.model.revisions import REVISION
from fedglm_common.model.tabulation import Tabulation
from fedglm_common.ring.job import Job, Offer, Participant, Settlement
from fedglm_common.ring.rules import Rules
from fedglm_common.ring.study import Omissions, Planned, Review, Study
from fedglm_common.ring.tree import MOST_FAN_IN
from fedglm_common.wire.models import decode_model, decode_tabulation, encode_model, encode_tabulation
from fedglm_common.wire.v1 import round_pb2, site_pb2
from fedglm_common.wire.values import require


def encode_analysis(analysis: Analysis) -> dict[str, Any]:
    """As the field of a message that holds it."""
    if isinstance(analysis, Tabulation):
        return {"tabulation": encode_tabulation(analysis)}
    assert isinstance(analysis, Model)
    return {"model": encode_model(analysis)}


def decode_analysis(message: site_pb2.Job | site_pb2.Study.Planned) -> Analysis:
    return decode_tabulation(message.tabulation) if message.HasField("tabulation") else decode_model(message.model)


def check_id(text: str) -> str:
    require(re.fullmatch("[0-9a-f]{32}", text), "the job's id is not 32 hexadecimal digits")
    return text


def encode_omissions(omissions: Omissions) -> round_pb2.Omissions:
    pairs = [round_pb2.Omissions.Pair(first=first, second=second) for first, second in omissions.pairs]
    return round_pb2.Omissions(widened=omissions.widened, pairs=pairs)


def decode_omissions(message: round_pb2.Omissions, analyses: int) -> Omissions:
    pairs = tuple((each.first, each.second) for each in message.pairs)
    require(all(first < second < analyses for first, second in pairs), "a pair names no two analyses")
    require(len(set(pairs)) == len(pairs), "a pair is repeated")
    require(max(Counter(message.widened).values(), default=0) <= limits.WIDENINGS, "a site widens too often")
    return Omissions(tuple(message.widened), pairs)


def encode_study(study: Study) -> site_pb2.Study:
    return site_pb2.Study(
        study_id=study.id,
        title=study.title,
        purpose=study.purpose,
        sites=[{"name": name, "dataset": dataset} for name, dataset in study.sites],
        analyses=[
            {"name": each.name, "masked": each.masked, **encode_analysis(each.analysis)} for each in study.analyses
        ],
        left_out=encode_omissions(study.left_out),
    )


def decode_study(message: site_pb2.Study) -> Study:
    require(0 < len(message.analyses) <= limits.ANALYSES + 1, "the study has no analyses, or too many")
    texts = [message.title, message.purpose, *(each.name for each in message.analyses)]
    require(max(map(len, texts)) <= limits.PURPOSE_CHARACTERS, "a text of the study is too long")
    analyses = tuple(Planned(each.name, decode_analysis(each), each.masked) for each in message.analyses)
    criteria = analyses[0].analysis.subset
    require(all(each.analysis.subset[: len(criteria)] == criteria for each in analyses), "an analysis has no cohort")
    require(0 < len(message.sites) <= limits.SITES, "the study has no sites, or too many")
    sites = tuple((check_name(each.name), each.dataset) for each in message.sites)
    left_out = decode_omissions(message.left_out, len(analyses))
    return Study(check_id(message.study_id), message.title, message.purpose, sites, analyses, left_out)


def decode_review(message: site_pb2.ReviewResponse, analyses: int) -> Review:
    fits = len(message.refusals) == analyses and all(place < analyses for place in message.unapproved)
    require(fits, "a review does not match its study")
    refusals = tuple(map(printable, message.refusals))
    return Review(
        refusals,
        tuple(message.unapproved),
        printable(message.request[:64]),
        message.jobs_left,
        tuple(map(printable, message.custom)),
    )


def encode_settlement(settlement: Settlement) -> site_pb2.SettleResponse:
    complete = None if settlement.complete is None else {"labels": settlement.complete}
    given: dict[str, Any] = vars(settlement) | {"complete": complete}
    return site_pb2.SettleResponse(**given)


def decode_settlement(message: site_pb2.SettleResponse) -> Settlement:
    complete = tuple(message.complete.labels) if message.HasField("complete") else None
    refusal, remark, request = map(printable, (message.refusal, message.remark, message.request[:64]))
    return Settlement(message.widened, refusal, message.can_widen, complete, remark, request, message.waits)


def encode_participants(participants: Sequence[Participant]) -> list[site_pb2.Participant]:
    return [site_pb2.Participant(**vars(participant)) for participant in participants]


def decode_participants(messages: Sequence[site_pb2.Participant]) -> tuple[Participant, ...]:
    require(0 < len(messages) <= limits.SITES, "the ring has no sites, or too many")
    return tuple(Participant(check_name(each.name), each.dataset, check_way(each.address)) for each in messages)


def encode_job(job: Job) -> site_pb2.Job:
    return site_pb2.Job(
        job_id=job.id,
        **encode_analysis(job.model),
        participants=encode_participants(job.participants),
        chunk_rows=job.chunk_rows,
        masked=job.masked,
        series=job.series,
        revision=job.revision if job.revision > 1 else None,
        widen=job.widen,
        within=encode_model(job.within) if job.within else None,
        study=encode_study(job.study) if job.study else None,
        purpose=job.purpose,
        fan_in=job.fan_in if job.fan_in > 1 else None,
    )


def decode_fan_in(number: int) -> int:
    require(number <= MOST_FAN_IN, "the tree is too wide")
    return number or 1


def decode_job(message: site_pb2.Job) -> Job:
    require(message.revision <= REVISION, "the job is of a later revision")
    job = Job(
        check_id(message.job_id),
        decode_analysis(message),
        decode_participants(message.participants),
        message.chunk_rows,
        message.masked,
        message.series and check_id(message.series),
        message.revision or 1,
        message.widen,
        decode_model(message.within) if message.HasField("within") else None,
        decode_study(message.study) if message.HasField("study") else None,
        message.purpose,
        fan_in=decode_fan_in(message.fan_in),
    )
    require(job.masked or job.fan_in == 1, "a tree needs masks")
    require(len(job.purpose) <= limits.PURPOSE_CHARACTERS, "the purpose is too long")
    require(job.within is None or job.within.includes(job.model), "the model is no part of the larger one")
    is_on_a_grid = isinstance(job.model, Model) and job.model.is_on_a_grid
    require(job.masked or not is_on_a_grid, "risk sets that span the sites need masks")
    if job.study:
        criteria = job.study.cohort.subset
        require(job.model.subset[: len(criteria)] == criteria, "the job has not the study's cohort")
        require(set(job.model.uses) <= set(job.study.columns), "the job reads other columns than its study")
        require({(each.name, each.dataset) for each in job.participants} <= set(job.study.sites), "a site is new")
    return job


def encode_offer(offer: Offer) -> site_pb2.Offer:
    return site_pb2.Offer(**asdict(offer))


def decode_offer(message: site_pb2.Offer) -> Offer:
    rules = {field.name: getattr(message.rules, field.name) for field in fields(Rules)}
    require(all(value >= 0 for value in rules.values()), "a rule's threshold is not a number from zero up")
    return Offer(message.key, Rules(**rules), tuple(message.earlier), message.certificate, message.signature)

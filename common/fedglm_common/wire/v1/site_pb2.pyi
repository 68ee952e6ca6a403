from fedglm_common.wire.v1 import model_pb2 as _model_pb2
from fedglm_common.wire.v1 import round_pb2 as _round_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class StatusRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class StatusResponse(_message.Message):
    __slots__ = ("state", "findings")
    class Finding(_message.Message):
        __slots__ = ("part", "level", "message")
        PART_FIELD_NUMBER: _ClassVar[int]
        LEVEL_FIELD_NUMBER: _ClassVar[int]
        MESSAGE_FIELD_NUMBER: _ClassVar[int]
        part: str
        level: str
        message: str
        def __init__(self, part: _Optional[str] = ..., level: _Optional[str] = ..., message: _Optional[str] = ...) -> None: ...
    STATE_FIELD_NUMBER: _ClassVar[int]
    FINDINGS_FIELD_NUMBER: _ClassVar[int]
    state: str
    findings: _containers.RepeatedCompositeFieldContainer[StatusResponse.Finding]
    def __init__(self, state: _Optional[str] = ..., findings: _Optional[_Iterable[_Union[StatusResponse.Finding, _Mapping]]] = ...) -> None: ...

class HelloRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class HelloResponse(_message.Message):
    __slots__ = ("protocol", "version", "clock", "certificate", "revocations", "records")
    class Record(_message.Message):
        __slots__ = ("issuer", "made", "revoked")
        ISSUER_FIELD_NUMBER: _ClassVar[int]
        MADE_FIELD_NUMBER: _ClassVar[int]
        REVOKED_FIELD_NUMBER: _ClassVar[int]
        issuer: str
        made: float
        revoked: int
        def __init__(self, issuer: _Optional[str] = ..., made: _Optional[float] = ..., revoked: _Optional[int] = ...) -> None: ...
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    CLOCK_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    REVOCATIONS_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    protocol: int
    version: str
    clock: float
    certificate: bytes
    revocations: float
    records: _containers.RepeatedCompositeFieldContainer[HelloResponse.Record]
    def __init__(self, protocol: _Optional[int] = ..., version: _Optional[str] = ..., clock: _Optional[float] = ..., certificate: _Optional[bytes] = ..., revocations: _Optional[float] = ..., records: _Optional[_Iterable[_Union[HelloResponse.Record, _Mapping]]] = ...) -> None: ...

class ProbeRequest(_message.Message):
    __slots__ = ("participants", "fan_in")
    PARTICIPANTS_FIELD_NUMBER: _ClassVar[int]
    FAN_IN_FIELD_NUMBER: _ClassVar[int]
    participants: _containers.RepeatedCompositeFieldContainer[Participant]
    fan_in: int
    def __init__(self, participants: _Optional[_Iterable[_Union[Participant, _Mapping]]] = ..., fan_in: _Optional[int] = ...) -> None: ...

class ProbeResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class DescribeRequest(_message.Message):
    __slots__ = ("dataset",)
    DATASET_FIELD_NUMBER: _ClassVar[int]
    dataset: str
    def __init__(self, dataset: _Optional[str] = ...) -> None: ...

class DescribeResponse(_message.Message):
    __slots__ = ("columns", "restricted", "requires_masking", "revision")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    RESTRICTED_FIELD_NUMBER: _ClassVar[int]
    REQUIRES_MASKING_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    restricted: bool
    requires_masking: bool
    revision: int
    def __init__(self, columns: _Optional[_Iterable[str]] = ..., restricted: _Optional[bool] = ..., requires_masking: _Optional[bool] = ..., revision: _Optional[int] = ...) -> None: ...

class ProfileRequest(_message.Message):
    __slots__ = ("dataset",)
    DATASET_FIELD_NUMBER: _ClassVar[int]
    dataset: str
    def __init__(self, dataset: _Optional[str] = ...) -> None: ...

class ProfileResponse(_message.Message):
    __slots__ = ("columns",)
    class Column(_message.Message):
        __slots__ = ("name", "content", "levels", "withheld", "fault", "warnings", "ordered")
        NAME_FIELD_NUMBER: _ClassVar[int]
        CONTENT_FIELD_NUMBER: _ClassVar[int]
        LEVELS_FIELD_NUMBER: _ClassVar[int]
        WITHHELD_FIELD_NUMBER: _ClassVar[int]
        FAULT_FIELD_NUMBER: _ClassVar[int]
        WARNINGS_FIELD_NUMBER: _ClassVar[int]
        ORDERED_FIELD_NUMBER: _ClassVar[int]
        name: str
        content: str
        levels: _containers.RepeatedScalarFieldContainer[str]
        withheld: bool
        fault: str
        warnings: _containers.RepeatedScalarFieldContainer[str]
        ordered: bool
        def __init__(self, name: _Optional[str] = ..., content: _Optional[str] = ..., levels: _Optional[_Iterable[str]] = ..., withheld: _Optional[bool] = ..., fault: _Optional[str] = ..., warnings: _Optional[_Iterable[str]] = ..., ordered: _Optional[bool] = ...) -> None: ...
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedCompositeFieldContainer[ProfileResponse.Column]
    def __init__(self, columns: _Optional[_Iterable[_Union[ProfileResponse.Column, _Mapping]]] = ...) -> None: ...

class Participant(_message.Message):
    __slots__ = ("name", "dataset", "address")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DATASET_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    name: str
    dataset: str
    address: str
    def __init__(self, name: _Optional[str] = ..., dataset: _Optional[str] = ..., address: _Optional[str] = ...) -> None: ...

class Job(_message.Message):
    __slots__ = ("job_id", "model", "participants", "chunk_rows", "masked", "series", "tabulation", "revision", "widen", "within", "study", "purpose", "fan_in")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    PARTICIPANTS_FIELD_NUMBER: _ClassVar[int]
    CHUNK_ROWS_FIELD_NUMBER: _ClassVar[int]
    MASKED_FIELD_NUMBER: _ClassVar[int]
    SERIES_FIELD_NUMBER: _ClassVar[int]
    TABULATION_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    WIDEN_FIELD_NUMBER: _ClassVar[int]
    WITHIN_FIELD_NUMBER: _ClassVar[int]
    STUDY_FIELD_NUMBER: _ClassVar[int]
    PURPOSE_FIELD_NUMBER: _ClassVar[int]
    FAN_IN_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    model: _model_pb2.Model
    participants: _containers.RepeatedCompositeFieldContainer[Participant]
    chunk_rows: int
    masked: bool
    series: str
    tabulation: _model_pb2.Tabulation
    revision: int
    widen: bool
    within: _model_pb2.Model
    study: Study
    purpose: str
    fan_in: int
    def __init__(self, job_id: _Optional[str] = ..., model: _Optional[_Union[_model_pb2.Model, _Mapping]] = ..., participants: _Optional[_Iterable[_Union[Participant, _Mapping]]] = ..., chunk_rows: _Optional[int] = ..., masked: _Optional[bool] = ..., series: _Optional[str] = ..., tabulation: _Optional[_Union[_model_pb2.Tabulation, _Mapping]] = ..., revision: _Optional[int] = ..., widen: _Optional[bool] = ..., within: _Optional[_Union[_model_pb2.Model, _Mapping]] = ..., study: _Optional[_Union[Study, _Mapping]] = ..., purpose: _Optional[str] = ..., fan_in: _Optional[int] = ...) -> None: ...

class Study(_message.Message):
    __slots__ = ("study_id", "title", "purpose", "sites", "analyses", "left_out")
    class Planned(_message.Message):
        __slots__ = ("name", "model", "tabulation", "masked")
        NAME_FIELD_NUMBER: _ClassVar[int]
        MODEL_FIELD_NUMBER: _ClassVar[int]
        TABULATION_FIELD_NUMBER: _ClassVar[int]
        MASKED_FIELD_NUMBER: _ClassVar[int]
        name: str
        model: _model_pb2.Model
        tabulation: _model_pb2.Tabulation
        masked: bool
        def __init__(self, name: _Optional[str] = ..., model: _Optional[_Union[_model_pb2.Model, _Mapping]] = ..., tabulation: _Optional[_Union[_model_pb2.Tabulation, _Mapping]] = ..., masked: _Optional[bool] = ...) -> None: ...
    STUDY_ID_FIELD_NUMBER: _ClassVar[int]
    TITLE_FIELD_NUMBER: _ClassVar[int]
    PURPOSE_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    ANALYSES_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    study_id: str
    title: str
    purpose: str
    sites: _containers.RepeatedCompositeFieldContainer[Participant]
    analyses: _containers.RepeatedCompositeFieldContainer[Study.Planned]
    left_out: _round_pb2.Omissions
    def __init__(self, study_id: _Optional[str] = ..., title: _Optional[str] = ..., purpose: _Optional[str] = ..., sites: _Optional[_Iterable[_Union[Participant, _Mapping]]] = ..., analyses: _Optional[_Iterable[_Union[Study.Planned, _Mapping]]] = ..., left_out: _Optional[_Union[_round_pb2.Omissions, _Mapping]] = ...) -> None: ...

class Mandate(_message.Message):
    __slots__ = ("mandate_id", "expires", "sites", "permits", "title", "purpose")
    class Permit(_message.Message):
        __slots__ = ("planned", "purpose", "extras")
        PLANNED_FIELD_NUMBER: _ClassVar[int]
        PURPOSE_FIELD_NUMBER: _ClassVar[int]
        EXTRAS_FIELD_NUMBER: _ClassVar[int]
        planned: Study.Planned
        purpose: str
        extras: _containers.RepeatedScalarFieldContainer[str]
        def __init__(self, planned: _Optional[_Union[Study.Planned, _Mapping]] = ..., purpose: _Optional[str] = ..., extras: _Optional[_Iterable[str]] = ...) -> None: ...
    MANDATE_ID_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    PERMITS_FIELD_NUMBER: _ClassVar[int]
    TITLE_FIELD_NUMBER: _ClassVar[int]
    PURPOSE_FIELD_NUMBER: _ClassVar[int]
    mandate_id: str
    expires: float
    sites: _containers.RepeatedCompositeFieldContainer[Participant]
    permits: _containers.RepeatedCompositeFieldContainer[Mandate.Permit]
    title: str
    purpose: str
    def __init__(self, mandate_id: _Optional[str] = ..., expires: _Optional[float] = ..., sites: _Optional[_Iterable[_Union[Participant, _Mapping]]] = ..., permits: _Optional[_Iterable[_Union[Mandate.Permit, _Mapping]]] = ..., title: _Optional[str] = ..., purpose: _Optional[str] = ...) -> None: ...

class SignedMandate(_message.Message):
    __slots__ = ("mandate", "certificate", "signature")
    MANDATE_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    mandate: bytes
    certificate: bytes
    signature: bytes
    def __init__(self, mandate: _Optional[bytes] = ..., certificate: _Optional[bytes] = ..., signature: _Optional[bytes] = ...) -> None: ...

class PresentRequest(_message.Message):
    __slots__ = ("signed", "edition", "awaited")
    SIGNED_FIELD_NUMBER: _ClassVar[int]
    EDITION_FIELD_NUMBER: _ClassVar[int]
    AWAITED_FIELD_NUMBER: _ClassVar[int]
    signed: SignedMandate
    edition: str
    awaited: str
    def __init__(self, signed: _Optional[_Union[SignedMandate, _Mapping]] = ..., edition: _Optional[str] = ..., awaited: _Optional[str] = ...) -> None: ...

class PresentResponse(_message.Message):
    __slots__ = ("unaccepted", "undecided")
    UNACCEPTED_FIELD_NUMBER: _ClassVar[int]
    UNDECIDED_FIELD_NUMBER: _ClassVar[int]
    unaccepted: _containers.RepeatedScalarFieldContainer[str]
    undecided: bool
    def __init__(self, unaccepted: _Optional[_Iterable[str]] = ..., undecided: _Optional[bool] = ...) -> None: ...

class ConcludeRequest(_message.Message):
    __slots__ = ("mandate_id",)
    MANDATE_ID_FIELD_NUMBER: _ClassVar[int]
    mandate_id: str
    def __init__(self, mandate_id: _Optional[str] = ...) -> None: ...

class ConcludeResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ReviewRequest(_message.Message):
    __slots__ = ("study", "ask")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    ASK_FIELD_NUMBER: _ClassVar[int]
    study: Study
    ask: bool
    def __init__(self, study: _Optional[_Union[Study, _Mapping]] = ..., ask: _Optional[bool] = ...) -> None: ...

class ReviewResponse(_message.Message):
    __slots__ = ("refusals", "unapproved", "request", "jobs_left", "custom")
    REFUSALS_FIELD_NUMBER: _ClassVar[int]
    UNAPPROVED_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    JOBS_LEFT_FIELD_NUMBER: _ClassVar[int]
    CUSTOM_FIELD_NUMBER: _ClassVar[int]
    refusals: _containers.RepeatedScalarFieldContainer[str]
    unapproved: _containers.RepeatedScalarFieldContainer[int]
    request: str
    jobs_left: int
    custom: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, refusals: _Optional[_Iterable[str]] = ..., unapproved: _Optional[_Iterable[int]] = ..., request: _Optional[str] = ..., jobs_left: _Optional[int] = ..., custom: _Optional[_Iterable[str]] = ...) -> None: ...

class ProposeRequest(_message.Message):
    __slots__ = ("job",)
    JOB_FIELD_NUMBER: _ClassVar[int]
    job: Job
    def __init__(self, job: _Optional[_Union[Job, _Mapping]] = ...) -> None: ...

class ProposeResponse(_message.Message):
    __slots__ = ("waiting", "custom")
    WAITING_FIELD_NUMBER: _ClassVar[int]
    CUSTOM_FIELD_NUMBER: _ClassVar[int]
    waiting: str
    custom: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, waiting: _Optional[str] = ..., custom: _Optional[_Iterable[str]] = ...) -> None: ...

class Rules(_message.Message):
    __slots__ = ("min_rows", "min_count", "min_difference", "min_effective_rows", "every_site_contributes", "max_levels", "max_level_share", "max_coefficient_share", "max_leverage")
    MIN_ROWS_FIELD_NUMBER: _ClassVar[int]
    MIN_COUNT_FIELD_NUMBER: _ClassVar[int]
    MIN_DIFFERENCE_FIELD_NUMBER: _ClassVar[int]
    MIN_EFFECTIVE_ROWS_FIELD_NUMBER: _ClassVar[int]
    EVERY_SITE_CONTRIBUTES_FIELD_NUMBER: _ClassVar[int]
    MAX_LEVELS_FIELD_NUMBER: _ClassVar[int]
    MAX_LEVEL_SHARE_FIELD_NUMBER: _ClassVar[int]
    MAX_COEFFICIENT_SHARE_FIELD_NUMBER: _ClassVar[int]
    MAX_LEVERAGE_FIELD_NUMBER: _ClassVar[int]
    min_rows: int
    min_count: int
    min_difference: int
    min_effective_rows: float
    every_site_contributes: bool
    max_levels: float
    max_level_share: float
    max_coefficient_share: float
    max_leverage: float
    def __init__(self, min_rows: _Optional[int] = ..., min_count: _Optional[int] = ..., min_difference: _Optional[int] = ..., min_effective_rows: _Optional[float] = ..., every_site_contributes: _Optional[bool] = ..., max_levels: _Optional[float] = ..., max_level_share: _Optional[float] = ..., max_coefficient_share: _Optional[float] = ..., max_leverage: _Optional[float] = ...) -> None: ...

class Offer(_message.Message):
    __slots__ = ("key", "rules", "earlier", "certificate", "signature")
    KEY_FIELD_NUMBER: _ClassVar[int]
    RULES_FIELD_NUMBER: _ClassVar[int]
    EARLIER_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    rules: Rules
    earlier: _containers.RepeatedScalarFieldContainer[bytes]
    certificate: bytes
    signature: bytes
    def __init__(self, key: _Optional[bytes] = ..., rules: _Optional[_Union[Rules, _Mapping]] = ..., earlier: _Optional[_Iterable[bytes]] = ..., certificate: _Optional[bytes] = ..., signature: _Optional[bytes] = ...) -> None: ...

class OpenRequest(_message.Message):
    __slots__ = ("job",)
    JOB_FIELD_NUMBER: _ClassVar[int]
    job: Job
    def __init__(self, job: _Optional[_Union[Job, _Mapping]] = ...) -> None: ...

class OpenResponse(_message.Message):
    __slots__ = ("contents", "guarded", "offer", "seal", "warnings", "version")
    class ContentsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    CONTENTS_FIELD_NUMBER: _ClassVar[int]
    GUARDED_FIELD_NUMBER: _ClassVar[int]
    OFFER_FIELD_NUMBER: _ClassVar[int]
    SEAL_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    contents: _containers.ScalarMap[str, str]
    guarded: bool
    offer: Offer
    seal: bytes
    warnings: _containers.RepeatedScalarFieldContainer[str]
    version: str
    def __init__(self, contents: _Optional[_Mapping[str, str]] = ..., guarded: _Optional[bool] = ..., offer: _Optional[_Union[Offer, _Mapping]] = ..., seal: _Optional[bytes] = ..., warnings: _Optional[_Iterable[str]] = ..., version: _Optional[str] = ...) -> None: ...

class AgreeRequest(_message.Message):
    __slots__ = ("job_id", "types", "offers")
    class TypesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    TYPES_FIELD_NUMBER: _ClassVar[int]
    OFFERS_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    types: _containers.ScalarMap[str, str]
    offers: _containers.RepeatedCompositeFieldContainer[Offer]
    def __init__(self, job_id: _Optional[str] = ..., types: _Optional[_Mapping[str, str]] = ..., offers: _Optional[_Iterable[_Union[Offer, _Mapping]]] = ...) -> None: ...

class AgreeResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class SettleRequest(_message.Message):
    __slots__ = ("job_id", "note")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    note: bytes
    def __init__(self, job_id: _Optional[str] = ..., note: _Optional[bytes] = ...) -> None: ...

class SettleResponse(_message.Message):
    __slots__ = ("widened", "refusal", "can_widen", "complete", "remark", "request", "waits")
    WIDENED_FIELD_NUMBER: _ClassVar[int]
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    CAN_WIDEN_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    REMARK_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    WAITS_FIELD_NUMBER: _ClassVar[int]
    widened: bool
    refusal: str
    can_widen: bool
    complete: _model_pb2.Labels
    remark: str
    request: str
    waits: bool
    def __init__(self, widened: _Optional[bool] = ..., refusal: _Optional[str] = ..., can_widen: _Optional[bool] = ..., complete: _Optional[_Union[_model_pb2.Labels, _Mapping]] = ..., remark: _Optional[str] = ..., request: _Optional[str] = ..., waits: _Optional[bool] = ...) -> None: ...

class LevelsRequest(_message.Message):
    __slots__ = ("job_id", "note")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    note: bytes
    def __init__(self, job_id: _Optional[str] = ..., note: _Optional[bytes] = ...) -> None: ...

class LevelsResponse(_message.Message):
    __slots__ = ("levels", "rankings")
    class Ranking(_message.Message):
        __slots__ = ("labels", "places", "alphabetical")
        LABELS_FIELD_NUMBER: _ClassVar[int]
        PLACES_FIELD_NUMBER: _ClassVar[int]
        ALPHABETICAL_FIELD_NUMBER: _ClassVar[int]
        labels: _containers.RepeatedScalarFieldContainer[str]
        places: _containers.RepeatedScalarFieldContainer[int]
        alphabetical: bool
        def __init__(self, labels: _Optional[_Iterable[str]] = ..., places: _Optional[_Iterable[int]] = ..., alphabetical: _Optional[bool] = ...) -> None: ...
    class Rankings(_message.Message):
        __slots__ = ("parts",)
        PARTS_FIELD_NUMBER: _ClassVar[int]
        parts: _containers.RepeatedCompositeFieldContainer[LevelsResponse.Ranking]
        def __init__(self, parts: _Optional[_Iterable[_Union[LevelsResponse.Ranking, _Mapping]]] = ...) -> None: ...
    class LevelsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _model_pb2.Labels
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_model_pb2.Labels, _Mapping]] = ...) -> None: ...
    class RankingsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: LevelsResponse.Rankings
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[LevelsResponse.Rankings, _Mapping]] = ...) -> None: ...
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    RANKINGS_FIELD_NUMBER: _ClassVar[int]
    levels: _containers.MessageMap[str, _model_pb2.Labels]
    rankings: _containers.MessageMap[str, LevelsResponse.Rankings]
    def __init__(self, levels: _Optional[_Mapping[str, _model_pb2.Labels]] = ..., rankings: _Optional[_Mapping[str, LevelsResponse.Rankings]] = ...) -> None: ...

class RunRequest(_message.Message):
    __slots__ = ("job_id", "round", "request", "wide", "note", "precise", "short")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    WIDE_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    PRECISE_FIELD_NUMBER: _ClassVar[int]
    SHORT_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    round: int
    request: _round_pb2.Request
    wide: bool
    note: bytes
    precise: bool
    short: bool
    def __init__(self, job_id: _Optional[str] = ..., round: _Optional[int] = ..., request: _Optional[_Union[_round_pb2.Request, _Mapping]] = ..., wide: _Optional[bool] = ..., note: _Optional[bytes] = ..., precise: _Optional[bool] = ..., short: _Optional[bool] = ...) -> None: ...

class RunResponse(_message.Message):
    __slots__ = ("total", "note", "too_narrow", "too_rough")
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    TOO_NARROW_FIELD_NUMBER: _ClassVar[int]
    TOO_ROUGH_FIELD_NUMBER: _ClassVar[int]
    total: _round_pb2.Summary
    note: bytes
    too_narrow: bool
    too_rough: bool
    def __init__(self, total: _Optional[_Union[_round_pb2.Summary, _Mapping]] = ..., note: _Optional[bytes] = ..., too_narrow: _Optional[bool] = ..., too_rough: _Optional[bool] = ...) -> None: ...

class CloseRequest(_message.Message):
    __slots__ = ("job_id", "failure")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    failure: str
    def __init__(self, job_id: _Optional[str] = ..., failure: _Optional[str] = ...) -> None: ...

class CloseResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class DeliverRequest(_message.Message):
    __slots__ = ("job_id", "round", "summary", "masked")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    MASKED_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    round: int
    summary: _round_pb2.Summary
    masked: bytes
    def __init__(self, job_id: _Optional[str] = ..., round: _Optional[int] = ..., summary: _Optional[_Union[_round_pb2.Summary, _Mapping]] = ..., masked: _Optional[bytes] = ...) -> None: ...

class DeliverResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

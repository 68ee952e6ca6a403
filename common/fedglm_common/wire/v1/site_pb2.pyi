from fedglm_common.wire.v1 import model_pb2 as _model_pb2
from fedglm_common.wire.v1 import round_pb2 as _round_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DescribeRequest(_message.Message):
    __slots__ = ("dataset",)
    DATASET_FIELD_NUMBER: _ClassVar[int]
    dataset: str
    def __init__(self, dataset: _Optional[str] = ...) -> None: ...

class DescribeResponse(_message.Message):
    __slots__ = ("columns",)
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, columns: _Optional[_Iterable[str]] = ...) -> None: ...

class Participant(_message.Message):
    __slots__ = ("name", "dataset", "address")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DATASET_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    name: str
    dataset: str
    address: str
    def __init__(self, name: _Optional[str] = ..., dataset: _Optional[str] = ..., address: _Optional[str] = ...) -> None: ...

class OpenRequest(_message.Message):
    __slots__ = ("job_id", "model", "participants", "chunk_rows")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    PARTICIPANTS_FIELD_NUMBER: _ClassVar[int]
    CHUNK_ROWS_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    model: _model_pb2.Model
    participants: _containers.RepeatedCompositeFieldContainer[Participant]
    chunk_rows: int
    def __init__(self, job_id: _Optional[str] = ..., model: _Optional[_Union[_model_pb2.Model, _Mapping]] = ..., participants: _Optional[_Iterable[_Union[Participant, _Mapping]]] = ..., chunk_rows: _Optional[int] = ...) -> None: ...

class OpenResponse(_message.Message):
    __slots__ = ("contents",)
    class ContentsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    CONTENTS_FIELD_NUMBER: _ClassVar[int]
    contents: _containers.ScalarMap[str, str]
    def __init__(self, contents: _Optional[_Mapping[str, str]] = ...) -> None: ...

class AgreeRequest(_message.Message):
    __slots__ = ("job_id", "types")
    class TypesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    TYPES_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    types: _containers.ScalarMap[str, str]
    def __init__(self, job_id: _Optional[str] = ..., types: _Optional[_Mapping[str, str]] = ...) -> None: ...

class AgreeResponse(_message.Message):
    __slots__ = ("levels",)
    class LevelsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _model_pb2.Labels
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_model_pb2.Labels, _Mapping]] = ...) -> None: ...
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    levels: _containers.MessageMap[str, _model_pb2.Labels]
    def __init__(self, levels: _Optional[_Mapping[str, _model_pb2.Labels]] = ...) -> None: ...

class RunRequest(_message.Message):
    __slots__ = ("job_id", "round", "request")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    round: int
    request: _round_pb2.Request
    def __init__(self, job_id: _Optional[str] = ..., round: _Optional[int] = ..., request: _Optional[_Union[_round_pb2.Request, _Mapping]] = ...) -> None: ...

class RunResponse(_message.Message):
    __slots__ = ("total",)
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    total: _round_pb2.Summary
    def __init__(self, total: _Optional[_Union[_round_pb2.Summary, _Mapping]] = ...) -> None: ...

class CloseRequest(_message.Message):
    __slots__ = ("job_id",)
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    def __init__(self, job_id: _Optional[str] = ...) -> None: ...

class CloseResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class DeliverRequest(_message.Message):
    __slots__ = ("job_id", "round", "summary")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    round: int
    summary: _round_pb2.Summary
    def __init__(self, job_id: _Optional[str] = ..., round: _Optional[int] = ..., summary: _Optional[_Union[_round_pb2.Summary, _Mapping]] = ...) -> None: ...

class DeliverResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

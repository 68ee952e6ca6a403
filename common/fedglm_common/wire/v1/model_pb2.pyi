from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Expression(_message.Message):
    __slots__ = ("column", "number", "apply", "scale", "is_level", "cut", "spline", "site")
    class Apply(_message.Message):
        __slots__ = ("operation", "arguments")
        OPERATION_FIELD_NUMBER: _ClassVar[int]
        ARGUMENTS_FIELD_NUMBER: _ClassVar[int]
        operation: str
        arguments: _containers.RepeatedCompositeFieldContainer[Expression]
        def __init__(self, operation: _Optional[str] = ..., arguments: _Optional[_Iterable[_Union[Expression, _Mapping]]] = ...) -> None: ...
    class IsLevel(_message.Message):
        __slots__ = ("column", "labels")
        COLUMN_FIELD_NUMBER: _ClassVar[int]
        LABELS_FIELD_NUMBER: _ClassVar[int]
        column: str
        labels: _containers.RepeatedScalarFieldContainer[str]
        def __init__(self, column: _Optional[str] = ..., labels: _Optional[_Iterable[str]] = ...) -> None: ...
    class Cut(_message.Message):
        __slots__ = ("argument", "breaks", "right", "closed")
        ARGUMENT_FIELD_NUMBER: _ClassVar[int]
        BREAKS_FIELD_NUMBER: _ClassVar[int]
        RIGHT_FIELD_NUMBER: _ClassVar[int]
        CLOSED_FIELD_NUMBER: _ClassVar[int]
        argument: Expression
        breaks: _containers.RepeatedScalarFieldContainer[float]
        right: bool
        closed: bool
        def __init__(self, argument: _Optional[_Union[Expression, _Mapping]] = ..., breaks: _Optional[_Iterable[float]] = ..., right: _Optional[bool] = ..., closed: _Optional[bool] = ...) -> None: ...
    class Spline(_message.Message):
        __slots__ = ("argument", "knots", "degree", "natural", "column")
        ARGUMENT_FIELD_NUMBER: _ClassVar[int]
        KNOTS_FIELD_NUMBER: _ClassVar[int]
        DEGREE_FIELD_NUMBER: _ClassVar[int]
        NATURAL_FIELD_NUMBER: _ClassVar[int]
        COLUMN_FIELD_NUMBER: _ClassVar[int]
        argument: Expression
        knots: _containers.RepeatedScalarFieldContainer[float]
        degree: int
        natural: bool
        column: int
        def __init__(self, argument: _Optional[_Union[Expression, _Mapping]] = ..., knots: _Optional[_Iterable[float]] = ..., degree: _Optional[int] = ..., natural: _Optional[bool] = ..., column: _Optional[int] = ...) -> None: ...
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    APPLY_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    IS_LEVEL_FIELD_NUMBER: _ClassVar[int]
    CUT_FIELD_NUMBER: _ClassVar[int]
    SPLINE_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    column: str
    number: float
    apply: Expression.Apply
    scale: Expression
    is_level: Expression.IsLevel
    cut: Expression.Cut
    spline: Expression.Spline
    site: bool
    def __init__(self, column: _Optional[str] = ..., number: _Optional[float] = ..., apply: _Optional[_Union[Expression.Apply, _Mapping]] = ..., scale: _Optional[_Union[Expression, _Mapping]] = ..., is_level: _Optional[_Union[Expression.IsLevel, _Mapping]] = ..., cut: _Optional[_Union[Expression.Cut, _Mapping]] = ..., spline: _Optional[_Union[Expression.Spline, _Mapping]] = ..., site: _Optional[bool] = ...) -> None: ...

class Variable(_message.Message):
    __slots__ = ("label", "expression", "kind", "merge", "keep")
    LABEL_FIELD_NUMBER: _ClassVar[int]
    EXPRESSION_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    MERGE_FIELD_NUMBER: _ClassVar[int]
    KEEP_FIELD_NUMBER: _ClassVar[int]
    label: str
    expression: Expression
    kind: str
    merge: _containers.RepeatedCompositeFieldContainer[Labels]
    keep: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, label: _Optional[str] = ..., expression: _Optional[_Union[Expression, _Mapping]] = ..., kind: _Optional[str] = ..., merge: _Optional[_Iterable[_Union[Labels, _Mapping]]] = ..., keep: _Optional[_Iterable[str]] = ...) -> None: ...

class Term(_message.Message):
    __slots__ = ("variables",)
    VARIABLES_FIELD_NUMBER: _ClassVar[int]
    variables: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, variables: _Optional[_Iterable[int]] = ...) -> None: ...

class Model(_message.Message):
    __slots__ = ("family", "link", "variables", "response", "failures", "intercept", "terms", "offsets", "weights", "complete", "separate_slopes", "folds", "subsample")
    FAMILY_FIELD_NUMBER: _ClassVar[int]
    LINK_FIELD_NUMBER: _ClassVar[int]
    VARIABLES_FIELD_NUMBER: _ClassVar[int]
    RESPONSE_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    INTERCEPT_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    OFFSETS_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    SEPARATE_SLOPES_FIELD_NUMBER: _ClassVar[int]
    FOLDS_FIELD_NUMBER: _ClassVar[int]
    SUBSAMPLE_FIELD_NUMBER: _ClassVar[int]
    family: str
    link: str
    variables: _containers.RepeatedCompositeFieldContainer[Variable]
    response: int
    failures: int
    intercept: bool
    terms: _containers.RepeatedCompositeFieldContainer[Term]
    offsets: _containers.RepeatedScalarFieldContainer[int]
    weights: int
    complete: _containers.RepeatedScalarFieldContainer[str]
    separate_slopes: bool
    folds: int
    subsample: bool
    def __init__(self, family: _Optional[str] = ..., link: _Optional[str] = ..., variables: _Optional[_Iterable[_Union[Variable, _Mapping]]] = ..., response: _Optional[int] = ..., failures: _Optional[int] = ..., intercept: _Optional[bool] = ..., terms: _Optional[_Iterable[_Union[Term, _Mapping]]] = ..., offsets: _Optional[_Iterable[int]] = ..., weights: _Optional[int] = ..., complete: _Optional[_Iterable[str]] = ..., separate_slopes: _Optional[bool] = ..., folds: _Optional[int] = ..., subsample: _Optional[bool] = ...) -> None: ...

class Labels(_message.Message):
    __slots__ = ("labels",)
    LABELS_FIELD_NUMBER: _ClassVar[int]
    labels: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, labels: _Optional[_Iterable[str]] = ...) -> None: ...

class Design(_message.Message):
    __slots__ = ("levels", "standards")
    class Standard(_message.Message):
        __slots__ = ("mean", "deviation")
        MEAN_FIELD_NUMBER: _ClassVar[int]
        DEVIATION_FIELD_NUMBER: _ClassVar[int]
        mean: float
        deviation: float
        def __init__(self, mean: _Optional[float] = ..., deviation: _Optional[float] = ...) -> None: ...
    class LevelsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Labels
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Labels, _Mapping]] = ...) -> None: ...
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    STANDARDS_FIELD_NUMBER: _ClassVar[int]
    levels: _containers.MessageMap[str, Labels]
    standards: _containers.RepeatedCompositeFieldContainer[Design.Standard]
    def __init__(self, levels: _Optional[_Mapping[str, Labels]] = ..., standards: _Optional[_Iterable[_Union[Design.Standard, _Mapping]]] = ...) -> None: ...

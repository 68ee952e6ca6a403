from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Expression(_message.Message):
    __slots__ = ("column", "number", "apply", "scale", "is_level", "cut", "spline", "site", "date", "text", "missing", "polynomial", "pooled", "interaction")
    class Apply(_message.Message):
        __slots__ = ("operation", "arguments")
        OPERATION_FIELD_NUMBER: _ClassVar[int]
        ARGUMENTS_FIELD_NUMBER: _ClassVar[int]
        operation: str
        arguments: _containers.RepeatedCompositeFieldContainer[Expression]
        def __init__(self, operation: _Optional[str] = ..., arguments: _Optional[_Iterable[_Union[Expression, _Mapping]]] = ...) -> None: ...
    class IsLevel(_message.Message):
        __slots__ = ("column", "labels", "never_missing")
        COLUMN_FIELD_NUMBER: _ClassVar[int]
        LABELS_FIELD_NUMBER: _ClassVar[int]
        NEVER_MISSING_FIELD_NUMBER: _ClassVar[int]
        column: str
        labels: _containers.RepeatedScalarFieldContainer[str]
        never_missing: bool
        def __init__(self, column: _Optional[str] = ..., labels: _Optional[_Iterable[str]] = ..., never_missing: _Optional[bool] = ...) -> None: ...
    class Cut(_message.Message):
        __slots__ = ("argument", "breaks", "right", "closed", "names", "pooled_breaks")
        ARGUMENT_FIELD_NUMBER: _ClassVar[int]
        BREAKS_FIELD_NUMBER: _ClassVar[int]
        RIGHT_FIELD_NUMBER: _ClassVar[int]
        CLOSED_FIELD_NUMBER: _ClassVar[int]
        NAMES_FIELD_NUMBER: _ClassVar[int]
        POOLED_BREAKS_FIELD_NUMBER: _ClassVar[int]
        argument: Expression
        breaks: _containers.RepeatedScalarFieldContainer[float]
        right: bool
        closed: bool
        names: _containers.RepeatedScalarFieldContainer[str]
        pooled_breaks: _containers.RepeatedCompositeFieldContainer[Expression]
        def __init__(self, argument: _Optional[_Union[Expression, _Mapping]] = ..., breaks: _Optional[_Iterable[float]] = ..., right: _Optional[bool] = ..., closed: _Optional[bool] = ..., names: _Optional[_Iterable[str]] = ..., pooled_breaks: _Optional[_Iterable[_Union[Expression, _Mapping]]] = ...) -> None: ...
    class Spline(_message.Message):
        __slots__ = ("argument", "knots", "degree", "natural", "column", "pooled_knots")
        ARGUMENT_FIELD_NUMBER: _ClassVar[int]
        KNOTS_FIELD_NUMBER: _ClassVar[int]
        DEGREE_FIELD_NUMBER: _ClassVar[int]
        NATURAL_FIELD_NUMBER: _ClassVar[int]
        COLUMN_FIELD_NUMBER: _ClassVar[int]
        POOLED_KNOTS_FIELD_NUMBER: _ClassVar[int]
        argument: Expression
        knots: _containers.RepeatedScalarFieldContainer[float]
        degree: int
        natural: bool
        column: int
        pooled_knots: _containers.RepeatedCompositeFieldContainer[Expression]
        def __init__(self, argument: _Optional[_Union[Expression, _Mapping]] = ..., knots: _Optional[_Iterable[float]] = ..., degree: _Optional[int] = ..., natural: _Optional[bool] = ..., column: _Optional[int] = ..., pooled_knots: _Optional[_Iterable[_Union[Expression, _Mapping]]] = ...) -> None: ...
    class Polynomial(_message.Message):
        __slots__ = ("argument", "centres", "norms", "column")
        ARGUMENT_FIELD_NUMBER: _ClassVar[int]
        CENTRES_FIELD_NUMBER: _ClassVar[int]
        NORMS_FIELD_NUMBER: _ClassVar[int]
        COLUMN_FIELD_NUMBER: _ClassVar[int]
        argument: Expression
        centres: _containers.RepeatedCompositeFieldContainer[Expression]
        norms: _containers.RepeatedCompositeFieldContainer[Expression]
        column: int
        def __init__(self, argument: _Optional[_Union[Expression, _Mapping]] = ..., centres: _Optional[_Iterable[_Union[Expression, _Mapping]]] = ..., norms: _Optional[_Iterable[_Union[Expression, _Mapping]]] = ..., column: _Optional[int] = ...) -> None: ...
    class Pooled(_message.Message):
        __slots__ = ("statistic", "argument", "parameter")
        STATISTIC_FIELD_NUMBER: _ClassVar[int]
        ARGUMENT_FIELD_NUMBER: _ClassVar[int]
        PARAMETER_FIELD_NUMBER: _ClassVar[int]
        statistic: str
        argument: Expression
        parameter: float
        def __init__(self, statistic: _Optional[str] = ..., argument: _Optional[_Union[Expression, _Mapping]] = ..., parameter: _Optional[float] = ...) -> None: ...
    class Interaction(_message.Message):
        __slots__ = ("parts", "separator")
        PARTS_FIELD_NUMBER: _ClassVar[int]
        SEPARATOR_FIELD_NUMBER: _ClassVar[int]
        parts: _containers.RepeatedCompositeFieldContainer[Expression]
        separator: str
        def __init__(self, parts: _Optional[_Iterable[_Union[Expression, _Mapping]]] = ..., separator: _Optional[str] = ...) -> None: ...
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    APPLY_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    IS_LEVEL_FIELD_NUMBER: _ClassVar[int]
    CUT_FIELD_NUMBER: _ClassVar[int]
    SPLINE_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    DATE_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    POLYNOMIAL_FIELD_NUMBER: _ClassVar[int]
    POOLED_FIELD_NUMBER: _ClassVar[int]
    INTERACTION_FIELD_NUMBER: _ClassVar[int]
    column: str
    number: float
    apply: Expression.Apply
    scale: Expression
    is_level: Expression.IsLevel
    cut: Expression.Cut
    spline: Expression.Spline
    site: bool
    date: float
    text: str
    missing: bool
    polynomial: Expression.Polynomial
    pooled: Expression.Pooled
    interaction: Expression.Interaction
    def __init__(self, column: _Optional[str] = ..., number: _Optional[float] = ..., apply: _Optional[_Union[Expression.Apply, _Mapping]] = ..., scale: _Optional[_Union[Expression, _Mapping]] = ..., is_level: _Optional[_Union[Expression.IsLevel, _Mapping]] = ..., cut: _Optional[_Union[Expression.Cut, _Mapping]] = ..., spline: _Optional[_Union[Expression.Spline, _Mapping]] = ..., site: _Optional[bool] = ..., date: _Optional[float] = ..., text: _Optional[str] = ..., missing: _Optional[bool] = ..., polynomial: _Optional[_Union[Expression.Polynomial, _Mapping]] = ..., pooled: _Optional[_Union[Expression.Pooled, _Mapping]] = ..., interaction: _Optional[_Union[Expression.Interaction, _Mapping]] = ...) -> None: ...

class Variable(_message.Message):
    __slots__ = ("label", "expression", "kind", "merge", "keep", "only", "names")
    LABEL_FIELD_NUMBER: _ClassVar[int]
    EXPRESSION_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    MERGE_FIELD_NUMBER: _ClassVar[int]
    KEEP_FIELD_NUMBER: _ClassVar[int]
    ONLY_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    label: str
    expression: Expression
    kind: str
    merge: _containers.RepeatedCompositeFieldContainer[Labels]
    keep: _containers.RepeatedScalarFieldContainer[str]
    only: _containers.RepeatedScalarFieldContainer[str]
    names: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, label: _Optional[str] = ..., expression: _Optional[_Union[Expression, _Mapping]] = ..., kind: _Optional[str] = ..., merge: _Optional[_Iterable[_Union[Labels, _Mapping]]] = ..., keep: _Optional[_Iterable[str]] = ..., only: _Optional[_Iterable[str]] = ..., names: _Optional[_Iterable[str]] = ...) -> None: ...

class Term(_message.Message):
    __slots__ = ("variables",)
    VARIABLES_FIELD_NUMBER: _ClassVar[int]
    variables: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, variables: _Optional[_Iterable[int]] = ...) -> None: ...

class FollowUp(_message.Message):
    __slots__ = ("start", "stop", "strata", "ties", "common", "step")
    START_FIELD_NUMBER: _ClassVar[int]
    STOP_FIELD_NUMBER: _ClassVar[int]
    STRATA_FIELD_NUMBER: _ClassVar[int]
    TIES_FIELD_NUMBER: _ClassVar[int]
    COMMON_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    start: int
    stop: int
    strata: _containers.RepeatedScalarFieldContainer[int]
    ties: str
    common: bool
    step: float
    def __init__(self, start: _Optional[int] = ..., stop: _Optional[int] = ..., strata: _Optional[_Iterable[int]] = ..., ties: _Optional[str] = ..., common: _Optional[bool] = ..., step: _Optional[float] = ...) -> None: ...

class RandomEffects(_message.Message):
    __slots__ = ("intercept", "terms")
    INTERCEPT_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    intercept: bool
    terms: _containers.RepeatedCompositeFieldContainer[Term]
    def __init__(self, intercept: _Optional[bool] = ..., terms: _Optional[_Iterable[_Union[Term, _Mapping]]] = ...) -> None: ...

class Model(_message.Message):
    __slots__ = ("family", "link", "variables", "response", "failures", "intercept", "terms", "offsets", "weights", "complete", "separate_slopes", "folds", "subsample", "present", "subset", "follow_up", "cluster", "clusters_patients", "random", "share", "draw")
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
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    SUBSET_FIELD_NUMBER: _ClassVar[int]
    FOLLOW_UP_FIELD_NUMBER: _ClassVar[int]
    CLUSTER_FIELD_NUMBER: _ClassVar[int]
    CLUSTERS_PATIENTS_FIELD_NUMBER: _ClassVar[int]
    RANDOM_FIELD_NUMBER: _ClassVar[int]
    SHARE_FIELD_NUMBER: _ClassVar[int]
    DRAW_FIELD_NUMBER: _ClassVar[int]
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
    present: _containers.RepeatedCompositeFieldContainer[Variable]
    subset: _containers.RepeatedCompositeFieldContainer[Variable]
    follow_up: FollowUp
    cluster: int
    clusters_patients: bool
    random: RandomEffects
    share: float
    draw: str
    def __init__(self, family: _Optional[str] = ..., link: _Optional[str] = ..., variables: _Optional[_Iterable[_Union[Variable, _Mapping]]] = ..., response: _Optional[int] = ..., failures: _Optional[int] = ..., intercept: _Optional[bool] = ..., terms: _Optional[_Iterable[_Union[Term, _Mapping]]] = ..., offsets: _Optional[_Iterable[int]] = ..., weights: _Optional[int] = ..., complete: _Optional[_Iterable[str]] = ..., separate_slopes: _Optional[bool] = ..., folds: _Optional[int] = ..., subsample: _Optional[bool] = ..., present: _Optional[_Iterable[_Union[Variable, _Mapping]]] = ..., subset: _Optional[_Iterable[_Union[Variable, _Mapping]]] = ..., follow_up: _Optional[_Union[FollowUp, _Mapping]] = ..., cluster: _Optional[int] = ..., clusters_patients: _Optional[bool] = ..., random: _Optional[_Union[RandomEffects, _Mapping]] = ..., share: _Optional[float] = ..., draw: _Optional[str] = ...) -> None: ...

class Tabulation(_message.Message):
    __slots__ = ("described", "by", "tests", "subset", "complete", "present")
    DESCRIBED_FIELD_NUMBER: _ClassVar[int]
    BY_FIELD_NUMBER: _ClassVar[int]
    TESTS_FIELD_NUMBER: _ClassVar[int]
    SUBSET_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    described: _containers.RepeatedCompositeFieldContainer[Variable]
    by: Variable
    tests: bool
    subset: _containers.RepeatedCompositeFieldContainer[Variable]
    complete: _containers.RepeatedScalarFieldContainer[str]
    present: _containers.RepeatedCompositeFieldContainer[Variable]
    def __init__(self, described: _Optional[_Iterable[_Union[Variable, _Mapping]]] = ..., by: _Optional[_Union[Variable, _Mapping]] = ..., tests: _Optional[bool] = ..., subset: _Optional[_Iterable[_Union[Variable, _Mapping]]] = ..., complete: _Optional[_Iterable[str]] = ..., present: _Optional[_Iterable[_Union[Variable, _Mapping]]] = ...) -> None: ...

class Labels(_message.Message):
    __slots__ = ("labels",)
    LABELS_FIELD_NUMBER: _ClassVar[int]
    labels: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, labels: _Optional[_Iterable[str]] = ...) -> None: ...

class Design(_message.Message):
    __slots__ = ("levels", "standards", "booleans", "event_is_two")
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
    BOOLEANS_FIELD_NUMBER: _ClassVar[int]
    EVENT_IS_TWO_FIELD_NUMBER: _ClassVar[int]
    levels: _containers.MessageMap[str, Labels]
    standards: _containers.RepeatedCompositeFieldContainer[Design.Standard]
    booleans: _containers.RepeatedScalarFieldContainer[str]
    event_is_two: bool
    def __init__(self, levels: _Optional[_Mapping[str, Labels]] = ..., standards: _Optional[_Iterable[_Union[Design.Standard, _Mapping]]] = ..., booleans: _Optional[_Iterable[str]] = ..., event_is_two: _Optional[bool] = ...) -> None: ...

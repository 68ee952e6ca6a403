from fedglm_common.wire.v1 import model_pb2 as _model_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Array(_message.Message):
    __slots__ = ("shape", "values")
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    shape: _containers.RepeatedScalarFieldContainer[int]
    values: bytes
    def __init__(self, shape: _Optional[_Iterable[int]] = ..., values: _Optional[bytes] = ...) -> None: ...

class Moments(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Survey(_message.Message):
    __slots__ = ("weighted",)
    WEIGHTED_FIELD_NUMBER: _ClassVar[int]
    weighted: bool
    def __init__(self, weighted: _Optional[bool] = ...) -> None: ...

class Basis(_message.Message):
    __slots__ = ("columns", "centre", "scale")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[int]
    centre: Array
    scale: Array
    def __init__(self, columns: _Optional[_Iterable[int]] = ..., centre: _Optional[_Union[Array, _Mapping]] = ..., scale: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Anchor(_message.Message):
    __slots__ = ("beta", "inverse")
    BETA_FIELD_NUMBER: _ClassVar[int]
    INVERSE_FIELD_NUMBER: _ClassVar[int]
    beta: Array
    inverse: Array
    def __init__(self, beta: _Optional[_Union[Array, _Mapping]] = ..., inverse: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Draw(_message.Message):
    __slots__ = ("basis", "inverse", "beta")
    BASIS_FIELD_NUMBER: _ClassVar[int]
    INVERSE_FIELD_NUMBER: _ClassVar[int]
    BETA_FIELD_NUMBER: _ClassVar[int]
    basis: Basis
    inverse: Array
    beta: Array
    def __init__(self, basis: _Optional[_Union[Basis, _Mapping]] = ..., inverse: _Optional[_Union[Array, _Mapping]] = ..., beta: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Scoring(_message.Message):
    __slots__ = ("basis", "task", "beta", "anchor", "adjustment", "power", "dispersion", "pearson", "margin", "barrier", "overdispersion", "without", "sampled", "period", "draw")
    BASIS_FIELD_NUMBER: _ClassVar[int]
    TASK_FIELD_NUMBER: _ClassVar[int]
    BETA_FIELD_NUMBER: _ClassVar[int]
    ANCHOR_FIELD_NUMBER: _ClassVar[int]
    ADJUSTMENT_FIELD_NUMBER: _ClassVar[int]
    POWER_FIELD_NUMBER: _ClassVar[int]
    DISPERSION_FIELD_NUMBER: _ClassVar[int]
    PEARSON_FIELD_NUMBER: _ClassVar[int]
    MARGIN_FIELD_NUMBER: _ClassVar[int]
    BARRIER_FIELD_NUMBER: _ClassVar[int]
    OVERDISPERSION_FIELD_NUMBER: _ClassVar[int]
    WITHOUT_FIELD_NUMBER: _ClassVar[int]
    SAMPLED_FIELD_NUMBER: _ClassVar[int]
    PERIOD_FIELD_NUMBER: _ClassVar[int]
    DRAW_FIELD_NUMBER: _ClassVar[int]
    basis: Basis
    task: str
    beta: Array
    anchor: Anchor
    adjustment: str
    power: float
    dispersion: float
    pearson: bool
    margin: float
    barrier: float
    overdispersion: float
    without: int
    sampled: bool
    period: _containers.RepeatedScalarFieldContainer[float]
    draw: Draw
    def __init__(self, basis: _Optional[_Union[Basis, _Mapping]] = ..., task: _Optional[str] = ..., beta: _Optional[_Union[Array, _Mapping]] = ..., anchor: _Optional[_Union[Anchor, _Mapping]] = ..., adjustment: _Optional[str] = ..., power: _Optional[float] = ..., dispersion: _Optional[float] = ..., pearson: _Optional[bool] = ..., margin: _Optional[float] = ..., barrier: _Optional[float] = ..., overdispersion: _Optional[float] = ..., without: _Optional[int] = ..., sampled: _Optional[bool] = ..., period: _Optional[_Iterable[float]] = ..., draw: _Optional[_Union[Draw, _Mapping]] = ...) -> None: ...

class Check(_message.Message):
    __slots__ = ("stage", "leverage", "fold", "sampled", "recalls", "draw")
    STAGE_FIELD_NUMBER: _ClassVar[int]
    LEVERAGE_FIELD_NUMBER: _ClassVar[int]
    FOLD_FIELD_NUMBER: _ClassVar[int]
    SAMPLED_FIELD_NUMBER: _ClassVar[int]
    RECALLS_FIELD_NUMBER: _ClassVar[int]
    DRAW_FIELD_NUMBER: _ClassVar[int]
    stage: str
    leverage: bool
    fold: int
    sampled: bool
    recalls: bool
    draw: Draw
    def __init__(self, stage: _Optional[str] = ..., leverage: _Optional[bool] = ..., fold: _Optional[int] = ..., sampled: _Optional[bool] = ..., recalls: _Optional[bool] = ..., draw: _Optional[_Union[Draw, _Mapping]] = ...) -> None: ...

class Pool(_message.Message):
    __slots__ = ("step", "count")
    STEP_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    step: int
    count: int
    def __init__(self, step: _Optional[int] = ..., count: _Optional[int] = ...) -> None: ...

class Marginal(_message.Message):
    __slots__ = ("basis", "beta", "directions", "loadings", "theta", "points")
    BASIS_FIELD_NUMBER: _ClassVar[int]
    BETA_FIELD_NUMBER: _ClassVar[int]
    DIRECTIONS_FIELD_NUMBER: _ClassVar[int]
    LOADINGS_FIELD_NUMBER: _ClassVar[int]
    THETA_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    basis: Basis
    beta: Array
    directions: Array
    loadings: Array
    theta: Array
    points: int
    def __init__(self, basis: _Optional[_Union[Basis, _Mapping]] = ..., beta: _Optional[_Union[Array, _Mapping]] = ..., directions: _Optional[_Union[Array, _Mapping]] = ..., loadings: _Optional[_Union[Array, _Mapping]] = ..., theta: _Optional[_Union[Array, _Mapping]] = ..., points: _Optional[int] = ...) -> None: ...

class Slopes(_message.Message):
    __slots__ = ("basis", "beta")
    BASIS_FIELD_NUMBER: _ClassVar[int]
    BETA_FIELD_NUMBER: _ClassVar[int]
    basis: Basis
    beta: Array
    def __init__(self, basis: _Optional[_Union[Basis, _Mapping]] = ..., beta: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Bundle(_message.Message):
    __slots__ = ("parts", "marginals")
    PARTS_FIELD_NUMBER: _ClassVar[int]
    MARGINALS_FIELD_NUMBER: _ClassVar[int]
    parts: _containers.RepeatedCompositeFieldContainer[Scoring]
    marginals: _containers.RepeatedCompositeFieldContainer[Marginal]
    def __init__(self, parts: _Optional[_Iterable[_Union[Scoring, _Mapping]]] = ..., marginals: _Optional[_Iterable[_Union[Marginal, _Mapping]]] = ...) -> None: ...

class Tabulate(_message.Message):
    __slots__ = ("by_cell",)
    BY_CELL_FIELD_NUMBER: _ClassVar[int]
    by_cell: bool
    def __init__(self, by_cell: _Optional[bool] = ...) -> None: ...

class Margins(_message.Message):
    __slots__ = ("beta",)
    BETA_FIELD_NUMBER: _ClassVar[int]
    beta: Array
    def __init__(self, beta: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Bins(_message.Message):
    __slots__ = ("beta", "centre", "width")
    BETA_FIELD_NUMBER: _ClassVar[int]
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    WIDTH_FIELD_NUMBER: _ClassVar[int]
    beta: Array
    centre: float
    width: float
    def __init__(self, beta: _Optional[_Union[Array, _Mapping]] = ..., centre: _Optional[float] = ..., width: _Optional[float] = ...) -> None: ...

class Compare(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Omissions(_message.Message):
    __slots__ = ("widened", "pairs")
    class Pair(_message.Message):
        __slots__ = ("first", "second")
        FIRST_FIELD_NUMBER: _ClassVar[int]
        SECOND_FIELD_NUMBER: _ClassVar[int]
        first: int
        second: int
        def __init__(self, first: _Optional[int] = ..., second: _Optional[int] = ...) -> None: ...
    WIDENED_FIELD_NUMBER: _ClassVar[int]
    PAIRS_FIELD_NUMBER: _ClassVar[int]
    widened: _containers.RepeatedScalarFieldContainer[str]
    pairs: _containers.RepeatedCompositeFieldContainer[Omissions.Pair]
    def __init__(self, widened: _Optional[_Iterable[str]] = ..., pairs: _Optional[_Iterable[_Union[Omissions.Pair, _Mapping]]] = ...) -> None: ...

class Reconcile(_message.Message):
    __slots__ = ("analyses", "left_out")
    ANALYSES_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    analyses: int
    left_out: Omissions
    def __init__(self, analyses: _Optional[int] = ..., left_out: _Optional[_Union[Omissions, _Mapping]] = ...) -> None: ...

class Flow(_message.Message):
    __slots__ = ("steps",)
    STEPS_FIELD_NUMBER: _ClassVar[int]
    steps: int
    def __init__(self, steps: _Optional[int] = ...) -> None: ...

class Sift(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Tally(_message.Message):
    __slots__ = ("levels", "step")
    class LevelsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _model_pb2.Labels
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_model_pb2.Labels, _Mapping]] = ...) -> None: ...
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    levels: _containers.MessageMap[str, _model_pb2.Labels]
    step: int
    def __init__(self, levels: _Optional[_Mapping[str, _model_pb2.Labels]] = ..., step: _Optional[int] = ...) -> None: ...

class Recall(_message.Message):
    __slots__ = ("stage",)
    STAGE_FIELD_NUMBER: _ClassVar[int]
    stage: str
    def __init__(self, stage: _Optional[str] = ...) -> None: ...

class Divide(_message.Message):
    __slots__ = ("step",)
    STEP_FIELD_NUMBER: _ClassVar[int]
    step: int
    def __init__(self, step: _Optional[int] = ...) -> None: ...

class Baseline(_message.Message):
    __slots__ = ("basis", "beta", "cells")
    BASIS_FIELD_NUMBER: _ClassVar[int]
    BETA_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    basis: Basis
    beta: Array
    cells: int
    def __init__(self, basis: _Optional[_Union[Basis, _Mapping]] = ..., beta: _Optional[_Union[Array, _Mapping]] = ..., cells: _Optional[int] = ...) -> None: ...

class Concordance(_message.Message):
    __slots__ = ("beta",)
    BETA_FIELD_NUMBER: _ClassVar[int]
    beta: Array
    def __init__(self, beta: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class LogRank(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Request(_message.Message):
    __slots__ = ("design", "moments", "survey", "scoring", "check", "bundle", "tabulate", "margins", "bins", "pool", "compare", "reconcile", "flow", "sift", "tally", "recall", "sort", "divide", "baseline", "concordance", "log_rank", "marginal", "slopes", "prelude")
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    MOMENTS_FIELD_NUMBER: _ClassVar[int]
    SURVEY_FIELD_NUMBER: _ClassVar[int]
    SCORING_FIELD_NUMBER: _ClassVar[int]
    CHECK_FIELD_NUMBER: _ClassVar[int]
    BUNDLE_FIELD_NUMBER: _ClassVar[int]
    TABULATE_FIELD_NUMBER: _ClassVar[int]
    MARGINS_FIELD_NUMBER: _ClassVar[int]
    BINS_FIELD_NUMBER: _ClassVar[int]
    POOL_FIELD_NUMBER: _ClassVar[int]
    COMPARE_FIELD_NUMBER: _ClassVar[int]
    RECONCILE_FIELD_NUMBER: _ClassVar[int]
    FLOW_FIELD_NUMBER: _ClassVar[int]
    SIFT_FIELD_NUMBER: _ClassVar[int]
    TALLY_FIELD_NUMBER: _ClassVar[int]
    RECALL_FIELD_NUMBER: _ClassVar[int]
    SORT_FIELD_NUMBER: _ClassVar[int]
    DIVIDE_FIELD_NUMBER: _ClassVar[int]
    BASELINE_FIELD_NUMBER: _ClassVar[int]
    CONCORDANCE_FIELD_NUMBER: _ClassVar[int]
    LOG_RANK_FIELD_NUMBER: _ClassVar[int]
    MARGINAL_FIELD_NUMBER: _ClassVar[int]
    SLOPES_FIELD_NUMBER: _ClassVar[int]
    PRELUDE_FIELD_NUMBER: _ClassVar[int]
    design: _model_pb2.Design
    moments: Moments
    survey: Survey
    scoring: Scoring
    check: Check
    bundle: Bundle
    tabulate: Tabulate
    margins: Margins
    bins: Bins
    pool: Pool
    compare: Compare
    reconcile: Reconcile
    flow: Flow
    sift: Sift
    tally: Tally
    recall: Recall
    sort: Bins
    divide: Divide
    baseline: Baseline
    concordance: Concordance
    log_rank: LogRank
    marginal: Marginal
    slopes: Slopes
    prelude: bool
    def __init__(self, design: _Optional[_Union[_model_pb2.Design, _Mapping]] = ..., moments: _Optional[_Union[Moments, _Mapping]] = ..., survey: _Optional[_Union[Survey, _Mapping]] = ..., scoring: _Optional[_Union[Scoring, _Mapping]] = ..., check: _Optional[_Union[Check, _Mapping]] = ..., bundle: _Optional[_Union[Bundle, _Mapping]] = ..., tabulate: _Optional[_Union[Tabulate, _Mapping]] = ..., margins: _Optional[_Union[Margins, _Mapping]] = ..., bins: _Optional[_Union[Bins, _Mapping]] = ..., pool: _Optional[_Union[Pool, _Mapping]] = ..., compare: _Optional[_Union[Compare, _Mapping]] = ..., reconcile: _Optional[_Union[Reconcile, _Mapping]] = ..., flow: _Optional[_Union[Flow, _Mapping]] = ..., sift: _Optional[_Union[Sift, _Mapping]] = ..., tally: _Optional[_Union[Tally, _Mapping]] = ..., recall: _Optional[_Union[Recall, _Mapping]] = ..., sort: _Optional[_Union[Bins, _Mapping]] = ..., divide: _Optional[_Union[Divide, _Mapping]] = ..., baseline: _Optional[_Union[Baseline, _Mapping]] = ..., concordance: _Optional[_Union[Concordance, _Mapping]] = ..., log_rank: _Optional[_Union[LogRank, _Mapping]] = ..., marginal: _Optional[_Union[Marginal, _Mapping]] = ..., slopes: _Optional[_Union[Slopes, _Mapping]] = ..., prelude: _Optional[bool] = ...) -> None: ...

class Summary(_message.Message):
    __slots__ = ("triangle", "sums", "flags", "parts")
    class SumsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Array
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...
    TRIANGLE_FIELD_NUMBER: _ClassVar[int]
    SUMS_FIELD_NUMBER: _ClassVar[int]
    FLAGS_FIELD_NUMBER: _ClassVar[int]
    PARTS_FIELD_NUMBER: _ClassVar[int]
    triangle: Array
    sums: _containers.MessageMap[str, Array]
    flags: _containers.RepeatedScalarFieldContainer[str]
    parts: _containers.RepeatedCompositeFieldContainer[Summary]
    def __init__(self, triangle: _Optional[_Union[Array, _Mapping]] = ..., sums: _Optional[_Mapping[str, Array]] = ..., flags: _Optional[_Iterable[str]] = ..., parts: _Optional[_Iterable[_Union[Summary, _Mapping]]] = ...) -> None: ...

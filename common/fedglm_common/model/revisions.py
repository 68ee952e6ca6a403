"""What a site's agent must be new enough to understand. The protocol only grows, and counts its revisions."""

from collections.abc import Iterator
from dataclasses import replace
from math import isfinite
from typing import TypeVar

from fedglm_common.expressions.operations import OPERATIONS
from fedglm_common.expressions.tree import (
    Apply,
    Column,
    Cut,
    Expression,
    IsLevel,
    Number,
    Scale,
    SiteName,
    Spline,
    points,
    rebuilt,
    walk,
)
from fedglm_common.glm.families import Feature
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.design import Design
from fedglm_common.model.model import Model

A = TypeVar("A", bound=Analysis)
REVISION = 2
#: The first version of fedglm that speaks each revision.
VERSIONS = {1: "0.1.0", 2: "0.2.0"}


def _of_node(node: Expression) -> int:
    match node:
        case Apply(operation):
            return OPERATIONS[operation].revision
        case Number(value):
            return 1 if isfinite(value) else 2
        case IsLevel():
            return 2 if node.never_missing else 1
        case Cut() if node.names:
            return 2
        case Cut() | Spline():
            return 1 if len(set(points(node))) == len(points(node)) else 2
    return 1 if isinstance(node, Column | Scale | SiteName) else 2


def _added_in_revision_2(model: Model) -> Iterator[str]:
    if model.follow_up or model.has(Feature.THRESHOLDS):
        yield model.family
    if model.has_clusters:
        yield f"(... | {model.cluster_name})" if model.random else "cluster"
    if model.share:
        yield "approximate"
    if model.has(Feature.CLASSES):
        yield from (offset.label for offset in model.offsets)


def needs(model: Analysis) -> dict[str, int]:
    """By the name of each variable, the revision that it needs."""
    found = {} if isinstance(model, Model) else {"summarise": 2}
    found |= dict.fromkeys(_added_in_revision_2(model), 2) if isinstance(model, Model) else {}
    found |= {"subset": 2} if model.subset else {}
    for variable in model.evaluated:
        own = 2 if variable.only or variable in model.present else 1
        found[variable.stem] = max(own, found.get(variable.stem, 1), *map(_of_node, walk(variable.expression)))
    return found


def design_needs(design: Design) -> dict[str, int]:
    return dict.fromkeys(design.booleans, 2)


def as_in_revision_1(model: A) -> A:
    """There %in% of a missing cell is missing, as == is."""

    def earlier(node: Expression) -> Expression:
        return replace(node, never_missing=False) if isinstance(node, IsLevel) else node

    return model.changed(lambda variable: rebuilt(variable.expression, earlier))

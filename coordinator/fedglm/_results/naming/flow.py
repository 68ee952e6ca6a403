"""The words of a flow table's steps."""

from fedglm_common.ring.cohort import Cause

#: Between the steps of one row, if the count between them is withheld.
JOINT = "; "
#: The rows that remain. A criterion has its own name.
KEPT = {
    Cause.START: "All rows",
    Cause.STUDY: "Not left out for privacy",
    Cause.MISSING: "No missing value",
    Cause.WEIGHT: "A weight above zero",
    Cause.WIDENING: "Not left out for privacy, by widening",
}
#: In place of that for missing values, under IBOSS.
EXTREME = "An extreme value, and none missing"
_LOST = {
    EXTREME: "for having no extreme value, or a missing one",
    KEPT[Cause.STUDY]: "for privacy",
    KEPT[Cause.MISSING]: "for a missing value",
    KEPT[Cause.WEIGHT]: "for a weight of zero",
    KEPT[Cause.WIDENING]: "at random, for privacy",
}


def why_left_out(step: str) -> str:
    """As in "12 left out ...", from the name of a row of the table."""
    parts = step.split(JOINT)
    criteria = JOINT.join(part for part in parts if part not in _LOST)
    reasons = [f"by the criterion {criteria}"] if criteria else []
    return ", or ".join(reasons + [_LOST[part] for part in parts if part in _LOST])

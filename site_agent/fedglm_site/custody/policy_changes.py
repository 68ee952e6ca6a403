"""Changes of the policy, as the audit log tells them."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fedglm_common.database import put
from fedglm_common.errors import comma_separated
from fedglm_common.settings.policy import ANY, Policy
from fedglm_site.custody.acts import Act
from fedglm_site.custody.ledger import note

#: Among the ledger's settings: the policy as it was last seen.
_POLICY = "policy"
#: A policy as JSON holds it.
Settings = Mapping[str, Any]


def _settings(policy: Policy) -> Settings:
    changeover = policy.changeover.model_dump(mode="json") if policy.changeover else None
    return policy.model_dump() | {"strict": policy.strictness.model_dump(), "changeover": changeover}


def holder_in_words(analyst: str, dataset: str) -> str:
    who = "any analyst" if analyst == ANY else f"analyst {analyst}"
    where = "any data set" if dataset == ANY else f"data set {dataset}"
    return f"{who} on {where}"


def _columns_in_words(columns: Sequence[str]) -> str:
    return comma_separated("every column" if column == ANY else column for column in columns)


def _by_holder(grants: Sequence[Settings]) -> dict[str, dict[str, Any]]:
    """Several grants to one analyst on one data set count as one."""
    merged: dict[str, dict[str, Any]] = {}
    for grant in grants:
        own = merged.setdefault(holder_in_words(grant["analyst"], grant["dataset"]), {"columns": {}, "cuts": {}})
        own["columns"] |= dict.fromkeys(grant["columns"])
        for column, points in grant.get("cuts", {}).items():
            own["cuts"].setdefault(column, []).extend(points)
    return merged


def _grant_differences(old: Sequence[Settings], new: Sequence[Settings]) -> Iterator[str]:
    before = _by_holder(old)
    after = _by_holder(new)
    for holder in before | after:
        had = before.get(holder, {"columns": {}, "cuts": {}})
        if holder not in after:
            yield f"{holder} loses the whole grant"
            continue
        has = after[holder]
        if ANY in had["columns"] and ANY not in has["columns"]:
            yield f"{holder} had every column, and now has only {comma_separated(has['columns']) or 'none'}"
            had = had | {"columns": has["columns"]}
        if gained := [column for column in has["columns"] if column not in had["columns"]]:
            yield f"{holder} is granted {_columns_in_words(gained)}"
        elif holder not in before:
            yield f"{holder} has a grant of no column"
        if lost := [column for column in had["columns"] if column not in has["columns"]]:
            yield f"{holder} loses the grant of {_columns_in_words(lost)}"
        yield from _differences(had["cuts"], has["cuts"], f"{holder}, cuts")


def _key_differences(old: Settings, new: Settings) -> Iterator[str]:
    for table, role in (("sites", "site"), ("analysts", "analyst")):
        before = old.get(table, {})
        after = new.get(table, {})
        yield from (f"the key of {role} {name} is withdrawn" for name in before if name not in after)
        yield from (
            f"{role} {name} is accepted, with the key {key}" for name, key in after.items() if key != before.get(name)
        )


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if key == ".allow":
        yield from _grant_differences(old, new)
    elif key == ".keys":
        yield from _key_differences(old or {}, new or {})
    elif isinstance(old, dict) and isinstance(new, dict):
        for name in new | old:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}")
    elif old != new:
        yield f"{key.removeprefix('.')}: from {json.dumps(old)} to {json.dumps(new)}"


def changes(old: Policy, new: Policy) -> list[str]:
    return list(_differences(_settings(old), _settings(new)))


def note_changes(db: sqlite3.Connection, policy: Policy, act: Act | None = None) -> None:
    """Since the policy was last seen. Nobody is named for a change that was made in an editor."""
    settings = _settings(policy)
    found = db.execute("SELECT value FROM settings WHERE name = ?", (_POLICY,)).fetchone()
    if found and (differences := list(_differences(json.loads(found[0]), settings))):
        note(db, "policy", changes=differences, **(act.fields if act else {}))
    put(db, _POLICY, json.dumps(settings))

"""Who may use which columns, and changing that in the policy's file."""

import difflib
from collections.abc import Sequence
from typing import Any, NamedTuple

from fedglm_common.addresses import check_name
from fedglm_common.config import decoded, parse_document
from fedglm_common.digest import sha256
from fedglm_common.errors import OptionError, listed, nearest
from fedglm_common.files import read_file, rewrite_file
from fedglm_common.model.names import Header
from fedglm_common.settings.editing import Draft, append_tables
from fedglm_common.settings.policy import ANY, Grant, Policy
from fedglm_site.commands.policy_edits import recorded
from fedglm_site.custody.acts import Act
from fedglm_site.custody.policy_changes import changes, holder_in_words
from fedglm_site.service.config import SiteConfig


class Holder(NamedTuple):
    """Either may be `ANY`."""

    analyst: str
    dataset: str

    def __str__(self) -> str:
        return holder_in_words(self.analyst, self.dataset)

    def is_covered_by(self, other: "Holder") -> bool:
        return other.analyst in (self.analyst, ANY) and other.dataset in (self.dataset, ANY)


class Preview(NamedTuple):
    changes: list[str]
    #: Where the change does less than it may seem to.
    cautions: list[str]
    #: The lines of the file that change, as `diff -u` marks them.
    difference: list[str]
    content: bytes
    #: It names this change of this very file.
    seal: str


def _holder(grant: Grant) -> Holder:
    return Holder(grant.analyst, grant.dataset)


def granted(policy: Policy) -> dict[Holder, list[str]]:
    """An analyst's grants on one data set count as one."""
    merged: dict[Holder, list[str]] = {}
    for grant in policy.allow:
        merged[_holder(grant)] = list(dict.fromkeys([*merged.get(_holder(grant), ()), *grant.columns]))
    return merged


def nameable_columns(config: SiteConfig, policy: Policy, dataset: str) -> tuple[list[str], bool]:
    """And whether those are all. A header that may be a patient's row gives only the names that the policy lists."""
    opened = config.datasets[dataset].open()
    columns = list(dict.fromkeys(opened.columns()))
    if opened.source.names_are_evident():
        return columns, True
    named = {Header(columns).find(name) for grant in policy.allow for name in grant.columns}
    confirmed = [name for name in columns if name in named]
    return confirmed, confirmed == columns


def _check(config: SiteConfig, policy: Policy, holder: Holder, columns: Sequence[str]) -> None:
    check_name(holder.analyst)
    held = granted(policy).get(holder, [])
    added = [column for column in columns if column not in (ANY, *held)]
    if holder not in granted(policy) and holder.dataset not in (ANY, *config.datasets):
        raise OptionError(f"There is no data set `{holder.dataset}`. These are configured: {listed(config.datasets)}.")
    names = [name for name in config.datasets if holder.dataset in (name, ANY)] if added else []
    header = Header(column for name in names for column in config.datasets[name].open().columns())
    if unknown := [column for column in added if header.find(column) is None]:
        raise OptionError(f"The data has no column {listed(unknown)}. Check the spelling. Nothing was changed.")


def _set_columns(blocks: Sequence[Any], columns: Sequence[str]) -> None:
    """Item by item, so that the comments between them stay."""
    for block in blocks:
        for place in reversed(range(len(block["columns"]))):
            if block["columns"][place] not in columns:
                del block["columns"][place]
    kept = {column for block in blocks for column in block["columns"]}
    blocks[0]["columns"].extend([column for column in columns if column not in kept])


def _edit(draft: Draft, policy: Policy, holder: Holder, columns: Sequence[str]) -> None:
    places = [place for place, grant in enumerate(policy.allow) if _holder(grant) == holder]
    if not columns:
        for place in reversed(places):
            draft.withdraw_table("allow", place)
    elif places:
        _set_columns([draft.table["allow"][place] for place in places], columns)
    else:
        append_tables(draft.table, "allow", [{**holder._asdict(), "columns": list(columns)}])


def _cautions(policy: Policy, holder: Holder, columns: Sequence[str]) -> list[str]:
    """`policy` is the new one."""
    found = []
    for other, theirs in granted(policy).items():
        further = [column for column in theirs if column not in columns]
        if other != holder and holder.is_covered_by(other) and further and ANY not in columns:
            what = "every column" if ANY in further else listed(further, most=20)
            found.append(f"The grant to {other} still gives {what}.")
    if ANY in columns:
        found.append("Every column is granted, with any that a later export adds.")
    if columns and holder.analyst == ANY:
        found.append("This is for every analyst of the federation, and for those who join later.")
    elif columns and policy.keys and holder.analyst not in policy.keys.analysts:
        hint = nearest(holder.analyst, policy.keys.analysts)
        found.append(f"No analyst `{holder.analyst}` has been accepted, so the grant is of no use yet.{hint}")
    return found


def _seal(old: bytes, new: bytes) -> str:
    return sha256(sha256(old) + new).hex()


def preview(config: SiteConfig, holder: Holder, columns: Sequence[str]) -> Preview:
    """Of a policy in which the holder has just these columns. With none, the grant is withdrawn."""
    columns = list(dict.fromkeys(columns))
    draft = Draft(Policy, config.policy, "policy")
    before = parse_document(Policy, draft.original, config.policy, "policy")
    _check(config, before, holder, columns)
    _edit(draft, before, holder, columns)
    content = draft.content()
    after = parse_document(Policy, content, config.policy, "policy")
    _check_edit(config, before, after, holder, columns)
    old, new = (decoded(each).splitlines() for each in (draft.original, content))
    difference = list(difflib.unified_diff(old, new, lineterm="", n=2))[2:]  # without the names of files
    seal = _seal(draft.original, content)
    return Preview(changes(before, after), _cautions(after, holder, columns), difference, content, seal)


def _check_edit(config: SiteConfig, before: Policy, after: Policy, holder: Holder, columns: Sequence[str]) -> None:
    """A file may be laid out in ways that the editing does not foresee."""

    def rest(policy: Policy) -> Policy:
        return policy.model_copy(update={"allow": [grant for grant in policy.allow if _holder(grant) != holder]})

    if changes(rest(before), rest(after)) or set(granted(after).get(holder, ())) != set(columns):
        raise OptionError(f"{config.policy} is laid out so that this cannot be changed here. Change it in an editor.")


def apply(config: SiteConfig, holder: Holder, columns: Sequence[str], seal: str, act: Act) -> None:
    """`seal` is that of the preview that the custodian read."""
    previewed = preview(config, holder, columns)
    with recorded(config, act):
        if _seal(read_file(config.policy, "policy"), previewed.content) != seal:
            raise OptionError("The policy has changed since the preview, so nothing was saved. Read it again.")
        rewrite_file(config.policy, previewed.content)

"""`fedglm-site partners`: a changeover, in which the site takes part in the old ring and the new one."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from fedglm_common.addresses import check_name
from fedglm_common.errors import OptionError, listed, nearest
from fedglm_common.settings.editing import editing
from fedglm_common.settings.policy import ANY, Policy, load_policy
from fedglm_site.commands.policy_edits import recorded
from fedglm_site.custody.acts import Act
from fedglm_site.custody.past.rings import past_rings
from fedglm_site.service.config import SiteConfig


def in_words(policy: Policy) -> str:
    text = f"Partners: {', '.join(policy.partners) or 'none'}."
    if policy.changeover and policy.changeover.is_running:
        former = ", ".join(policy.changeover.former_partners)
        until = policy.changeover.until
        text += f"\nJobs with the former partners ({former}) are allowed too, up to and including {until}."
    return text


def in_use(policy: Policy, config: SiteConfig) -> list[str]:
    """Within a changeover that is the former partners, until a job has run with the new ones."""
    site = config.identity().name
    latest = [ring for ring in past_rings(config.state) if len(ring) > 1][-1:]
    return policy.partners if latest == [{site, *policy.partners}] else policy.rings[-1]


def change(config: SiteConfig, added: Sequence[str], removed: Sequence[str], days: int, act: Act) -> None:
    path = config.policy
    site = config.identity().name
    policy = load_policy(path)
    if ANY in policy.partners:
        raise OptionError(f'The policy allows any partners, so there is nothing to change. Replace "*" in {path}.')
    for name in removed:
        if name not in policy.partners:
            raise OptionError(
                f"`{name}` is not a partner, so nothing was changed.{nearest(name, policy.partners)} "
                f"The partners are {listed(policy.partners) or 'none'}."
            )
    for name in map(check_name, added):
        if name in (site, *policy.partners):
            raise OptionError(f"`{name}` is in this site's ring already, so nothing was changed.")
    partners = [name for name in dict.fromkeys([*policy.partners, *added]) if name not in removed]
    if removed and not policy.is_enough(site, partners):
        raise OptionError(
            f"That would leave fewer than the policy's `min_sites` of {policy.min_sites}, and so no job could run. Add "
            "another site in the same command, or lower that setting. Nothing was changed."
        )
    former = in_use(policy, config)
    with recorded(config, act), editing(Policy, path, "policy") as table:
        begin_changeover(table, policy, site, former, partners, days)


def begin_changeover(table: Any, policy: Policy, site: str, former: list[str], partners: list[str], days: int) -> None:
    """In the `table` of the policy's file, which is being edited."""
    table["partners"] = partners
    table.pop("changeover", None)
    if days and former and policy.is_enough(site, former) and set(former) != set(partners):
        until = datetime.now(UTC).date() + timedelta(days)
        table["changeover"] = {"former_partners": former, "until": until}


def end_changeover(config: SiteConfig, act: Act, *, go_back: bool) -> None:
    changeover = load_policy(config.policy).changeover
    if changeover is None:
        raise OptionError("There is no changeover to end. Begin one with `--add` or `--remove`.")
    with recorded(config, act), editing(Policy, config.policy, "policy") as table:
        del table["changeover"]
        if go_back:
            table["partners"] = changeover.former_partners

"""From a policy of format 1 to a strict one."""

from pathlib import Path

from fedglm_common.config import decoded, parse_document
from fedglm_common.errors import OptionError
from fedglm_common.files import create_file, read_file, rewrite_file
from fedglm_common.settings.policy import Policy, Strictness
from fedglm_common.settings.policy_text import upgraded

_OPEN = {
    "approve_custom": "An analyst may write a variable or a filter that describes one patient. The rules refuse it, "
    "but a refusal is itself an answer.",
    "max_findings": "An analyst may try again after any number of refusals.",
    "require_upgrades": "With a partner on fedglm 0.1.0, jobs are not compared with earlier jobs' columns. With an "
    "analyst on it, bins of risk are not compared.",
    "sealed_only": "An analyst may run the rounds in place of the hub, and so choose and see each one.",
}


def left_open(policy: Policy, *, has_hub: bool) -> list[str]:
    """What it allows that a strict policy would not."""
    closed = {key for key in _OPEN if getattr(policy.strictness, key)}
    if policy.require_approval:
        closed.add("approve_custom")
    if not has_hub:
        closed.add("sealed_only")
    return [text for key, text in _OPEN.items() if key not in closed]


def upgrade_policy(path: Path, *, has_hub: bool) -> str:
    """Returns what to tell the custodian."""
    content = read_file(path, "policy")
    before = parse_document(Policy, content, path, "policy")
    if before.format > 1:
        return f"{path} has format {before.format} already. Its `[strict]` settings are yours to change."
    strictness = Strictness(sealed_only=has_hub)
    text = upgraded(decoded(content), strictness).encode()
    expected = before.model_dump() | {"format": 2, "strict": strictness.model_dump()}
    if parse_document(Policy, text, path, "policy").model_dump() != expected:
        raise OptionError(f"{path} cannot be upgraded by this command, and is unchanged. In it, write: format = 2")
    kept = path.with_name(f"{path.name}.format-1")
    if not (kept.exists() and kept.read_bytes() == content):
        create_file(kept, content)
    rewrite_file(path, text)
    return (
        f"Upgraded {path}, and kept the old one as {kept}.\n"
        "From now on, custom variables and filters wait for `fedglm-site approve`. Read its new `[strict]` settings."
    )

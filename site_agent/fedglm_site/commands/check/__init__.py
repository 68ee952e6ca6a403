"""`fedglm-site check`. It changes no state, and nothing leaves the site but a greeting to the relay."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from fedglm_common.errors import FedGLMError
from fedglm_common.process.findings import Finding, Level
from fedglm_common.settings.policy import Policy, load_policy
from fedglm_site.commands.check.data import data_findings, policy_gaps
from fedglm_site.commands.check.machine import port_findings, state_findings
from fedglm_site.commands.check.members import member_findings
from fedglm_site.service.config import SiteConfig
from fedglm_site.service.health.findings import grant_findings, permission_findings, sealing_findings


def _until_fault(part: str, check: Callable[[], Iterator[Finding]]) -> Iterator[Finding]:
    try:
        yield from check()
    except FedGLMError as error:
        yield Finding.of(part, error)


def findings(config: SiteConfig, path: Path) -> Iterator[Finding]:
    """One fault does not hide the others. `path` is that of the configuration."""
    policy: Policy | None = None
    try:
        policy = load_policy(config.policy)
    except FedGLMError as error:
        yield Finding.of("policy", error)
    grants = policy.allow if policy else []
    yield from grant_findings(config, grants, Level.FAULT)
    for name in config.datasets:
        yield from _until_fault("data", partial(data_findings, config, name, grants))
    if policy:
        yield from policy_gaps(policy, has_hub=bool(config.hub))
        yield from sealing_findings(config, policy)
    yield from permission_findings(config, Level.FAULT, path)
    yield from _until_fault("state", partial(state_findings, config))
    yield from port_findings(config)
    yield from _until_fault("certificate", partial(member_findings, config, policy))

"""What `fedglm-site check` and a running agent both look at."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from fedglm_common.errors import nearest
from fedglm_common.process.findings import Finding, Level, folder_findings
from fedglm_common.settings.policy import ANY, Grant, Policy
from fedglm_common.system import anyone_can_write
from fedglm_site.service.config import SiteConfig


def staging_findings(config: SiteConfig) -> Iterator[Finding]:
    if any(dataset.staging for dataset in config.datasets.values()):
        yield from folder_findings("staging", config.limits.staging_folder)


def ring_findings(policy: Policy, site: str, level: Level) -> Iterator[Finding]:
    if not any(policy.is_enough(site, ring) for ring in policy.rings):
        message = f"The policy has too few `partners` for its `min_sites` of {policy.min_sites}, so no ring is allowed."
        yield Finding("partners", Level.WARNING if policy.site_estimates else level, message)


def sealing_findings(config: SiteConfig, policy: Policy) -> Iterator[Finding]:
    if policy.strictness.sealed_only and not config.hub:
        message = "The policy has `sealed_only`, and the site has no hub. Run `fedglm-site join`, or turn that off."
        yield Finding("policy", Level.FAULT, message)


def grant_findings(config: SiteConfig, grants: Sequence[Grant], level: Level) -> Iterator[Finding]:
    for name in dict.fromkeys(grant.dataset for grant in grants if grant.dataset not in (ANY, *config.datasets)):
        message = f"The policy grants a data set `{name}`, which is not configured.{nearest(name, config.datasets)}"
        yield Finding("policy", level, message)


def permission_findings(config: SiteConfig, level: Level, *more: Path) -> Iterator[Finding]:
    """Whoever can write a file's folder can replace the file."""
    guarded = [config.policy, config.state, config.witness, *config.tls.every_path(), *more]
    for path in dict.fromkeys(each for file in guarded for each in (file.resolve(), file.resolve().parent)):
        with suppress(OSError):
            if anyone_can_write(path.stat()):
                yield Finding(
                    "permissions",
                    level,
                    f"Any user of this machine can write {path}, and so change what the site allows. "
                    f"Run: chmod o-w {path}",
                )

"""`fedglm-site join`."""

from collections.abc import Sequence
from pathlib import Path

from fedglm_common.addresses import check_name
from fedglm_common.errors import OptionError
from fedglm_common.hub.enrolment import enrol
from fedglm_common.hub.invitation import Invitation
from fedglm_common.hub.joining import CREDENTIALS, credentials_in, enrol_again, welcome
from fedglm_common.settings.policy import strict_policy
from fedglm_site.commands.new_site import NewSite, check_absent, config_text, grants, write_settings
from fedglm_site.service.config import SiteConfig, load_config


def join(invitation: Invitation, site: NewSite, analysts: Sequence[str], columns: Sequence[str]) -> str:
    """All that can be wrong with the options is found before the token is used. With no `dataset`, it is the hub's."""
    if bool(analysts) != bool(columns):
        raise OptionError("A grant needs both `--analyst` and `--column`. Give both, or leave it to the custodian.")
    analysts = list(map(check_name, analysts))
    if not site.data.exists():
        raise OptionError(f"There is no {site.data}. Check its path: the token is still unused.")
    config_text(site, CREDENTIALS)
    check_absent(site.folder, "policy.toml")
    admission = enrol(invitation, credentials_in(site.folder), site.proxy)
    site = site._replace(dataset=site.dataset or admission.dataset)
    policy = strict_policy().model_copy(update={"allow": grants(site.dataset, analysts, columns)})
    return f"{welcome(admission)}\n{write_settings(site, config_text(site, CREDENTIALS), policy)}"


def join_again(invitation: Invitation, path: Path, proxy: str | None, *, fresh_key: bool) -> str:
    config = load_config(path)
    admission = enrol_again(invitation, SiteConfig, path, config.tls, proxy or config.proxy, fresh_key=fresh_key)
    return f"{welcome(admission)}\nThe policy and the state are as they were. Restart the agent, if it is running."

"""The files of a new site."""

import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import tomli_w

from fedglm_common.config import validated
from fedglm_common.errors import OptionError
from fedglm_common.files import create_file
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import write_request
from fedglm_common.settings.policy import Grant, Policy
from fedglm_common.settings.policy_text import policy_text
from fedglm_site.service.config import Limits, SiteConfig


def _setting(key: str, value: object, example: object, comment: str) -> str:
    """A setting without a value is shown commented out."""
    line = tomli_w.dumps({key: example if value is None else value})
    if value is None:
        line = f"# {line}"
    return f"# {comment}\n{line}"


class NewSite(NamedTuple):
    folder: Path
    dataset: str
    data: Path
    patient: str | None
    proxy: str | None
    listen: str | None = None
    relay: str | None = None
    hub: str | None = None


def _ways(site: NewSite) -> list[str]:
    if site.hub:
        return [_setting("hub", site.hub, None, "The federation's hub, to which the agent dials out.")]
    return [
        _setting(
            "listen", site.listen, "0.0.0.0:7443", "Where to accept connections. Without it no inbound port is open."
        ),
        _setting("relay", site.relay, "relay.example.org:443", "The federation's relay, to which the agent dials out."),
    ]


def config_text(site: NewSite, tls: dict[str, str]) -> str:
    """`tls` has the paths of the site's credentials, from its folder."""
    data = str(site.data) if site.data.is_absolute() else os.path.relpath(site.data, site.folder)
    keeper = "The agent keeps them up to date." if site.hub else "The operator sends all but the key."
    limits = {
        "jobs": "Jobs at once. One more is told that the site is busy.",
        "memory_mb": "What all jobs together may be expected to need.",
        "message_mb": "The largest message that is accepted.",
        "staging_memory_mb": "Memory for one job's copy of its columns. The rest goes to a nameless file.",
        "idle_seconds": "When an abandoned job is dropped.",
        "drain_seconds": "How long running jobs may go on after SIGTERM.",
    }
    sections = [
        "# The site agent's configuration. Paths are relative to this file. Changes need a restart.\nformat = 1\n",
        *_ways(site),
        _setting(
            "proxy",
            site.proxy,
            "http://proxy.example.org:3128",
            "For all that is dialled. The default is HTTPS_PROXY, for the relay or the hub.",
        ),
        _setting("policy", "policy.toml", None, "Who may ask what. Changes to that file apply at once."),
        _setting("state", "state", None, "The folder of the ledger and the audit log. `fedglm-site backup` copies it."),
        _setting("witness_folder", None, "site.witness", "By this a restore or a loss is noticed. Do not back it up."),
        _setting("log_format", None, "text", "The log goes to standard error, as JSON unless this says text."),
        _setting("metrics", None, "127.0.0.1:9464", "Where to serve Prometheus metrics, over plain HTTP."),
        f"# These files are read again whenever they change. {keeper}\n" + tomli_w.dumps({"tls": tls}),
        "# Analysts know a data set by this name, and never see its path.\n"
        + tomli_w.dumps({"datasets": {site.dataset: {"path": data}}})
        + _setting(
            "patient",
            site.patient,
            "hospital_number",
            "If a patient can have several rows: the column that says whose.",
        ),
        "[limits]\n"
        + _setting("threads", None, 2, "Cores for all jobs together. The default is every core.")
        + _setting("staging_folder", None, "/srv/fedglm-staging", "Where the nameless files go. Use an encrypted disk.")
        + "".join(_setting(key, None, getattr(Limits(), key), comment) for key, comment in limits.items()),
    ]
    text = "\n".join(sections)
    validated(SiteConfig, tomllib.loads(text), "the options")
    return text


def grants(dataset: str, analysts: Sequence[str], columns: Sequence[str]) -> list[Grant]:
    return [Grant(analyst=name, dataset=dataset, columns=list(columns)) for name in analysts]


def check_absent(folder: Path, *names: str) -> None:
    for path in (folder / name for name in names):
        if path.exists():
            raise OptionError(f"{path} already exists, so nothing was written. Choose another `--dir`.")


def write_settings(site: NewSite, text: str, policy: Policy) -> str:
    """Returns what to tell the administrator."""
    create_file(site.folder / "policy.toml", policy_text(policy).encode())
    create_file(site.folder / "site.toml", text.encode(), secret="@" in (site.proxy or ""))
    return f"Wrote {site.folder / 'site.toml'}.\nWrote {site.folder / 'policy.toml'}. Have the data custodian read it."


def write_site(name: str, site: NewSite, policy: Policy) -> str:
    """Nothing is written unless all of it can be. Returns what to tell the administrator."""
    identity = Identity(Role.SITE, name)
    folder = site.folder
    if not (site.listen or site.relay):
        raise OptionError("Give `--relay HOST:PORT` to dial out, or `--listen HOST:PORT` to open a port, or both.")
    tls = {"ca": "ca.crt", "certificate": f"{name}.crt", "key": f"{name}.key", "revocations": "revoked.crl"}
    text = config_text(site, tls)
    check_absent(folder, "site.toml", "policy.toml", f"{name}.key", f"{name}.csr")
    return (
        f"{write_settings(site, text, policy)}\n"
        f"{write_request(identity, folder)}\nPut the operator's {name}.crt, ca.crt and revoked.crl beside these files, "
        f"and run: fedglm-site check --config {folder / 'site.toml'}"
    )

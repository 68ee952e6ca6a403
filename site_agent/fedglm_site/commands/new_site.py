"""The files of a new site."""

import os
import tomllib
from collections.abc import Sequence
from pathlib import Path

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


def _config_text(
    name: str, dataset: str, data: str, listen: str | None, relay: str | None, proxy: str | None, patient: str | None
) -> str:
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
        _setting("listen", listen, "0.0.0.0:7443", "Where to accept connections. Without it no inbound port is open."),
        _setting("relay", relay, "relay.example.org:443", "The federation's relay, to which the agent dials out."),
        _setting(
            "proxy",
            proxy,
            "http://proxy.example.org:3128",
            "For all that is dialled. The default is HTTPS_PROXY, for the relay.",
        ),
        _setting("policy", "policy.toml", None, "Who may ask what. Changes to that file apply at once."),
        _setting("state", "state", None, "The folder of the ledger and the audit log. `fedglm-site backup` copies it."),
        _setting("witness_folder", None, "site.witness", "By this a restore or a loss is noticed. Do not back it up."),
        _setting("log_format", None, "text", "The log goes to standard error, as JSON unless this says text."),
        _setting("metrics", None, "127.0.0.1:9464", "Where to serve Prometheus metrics, over plain HTTP."),
        "# These files are read again whenever they change. The operator sends all but the key.\n"
        + tomli_w.dumps(
            {"tls": {"ca": "ca.crt", "certificate": f"{name}.crt", "key": f"{name}.key", "revocations": "revoked.crl"}}
        ),
        "# Analysts know a data set by this name, and never see its path.\n"
        + tomli_w.dumps({"datasets": {dataset: {"path": data}}})
        + _setting(
            "patient", patient, "hospital_number", "If a patient can have several rows: the column that says whose."
        ),
        "[limits]\n"
        + _setting("threads", None, 2, "Cores for all jobs together. The default is every core.")
        + _setting("staging_folder", None, "/srv/fedglm-staging", "Where the nameless files go. Use an encrypted disk.")
        + "".join(_setting(key, None, getattr(Limits(), key), comment) for key, comment in limits.items()),
    ]
    return "\n".join(sections)


def first_policy(dataset: str, partners: Sequence[str], analysts: Sequence[str], columns: Sequence[str]) -> bytes:
    grants = [Grant(analyst=name, dataset=dataset, columns=list(columns)) for name in analysts]
    return policy_text(Policy(partners=list(partners), allow=grants)).encode()


def write_site(
    name: str,
    folder: Path,
    dataset: str,
    data: Path,
    policy: bytes,
    listen: str | None,
    relay: str | None,
    proxy: str | None,
    patient: str | None,
) -> str:
    """Nothing is written unless all of it can be. Returns what to tell the administrator."""
    identity = Identity(Role.SITE, name)
    if not (listen or relay):
        raise OptionError("Give `--relay HOST:PORT` to dial out, or `--listen HOST:PORT` to open a port, or both.")
    text = _config_text(
        name, dataset, str(data) if data.is_absolute() else os.path.relpath(data, folder), listen, relay, proxy, patient
    )
    validated(SiteConfig, tomllib.loads(text), "the options")
    for file_name in ("site.toml", "policy.toml", f"{name}.key", f"{name}.csr"):
        path = folder / file_name
        if path.exists():
            raise OptionError(f"{path} already exists, so nothing was written. Choose another `--dir`.")
    create_file(folder / "site.toml", text.encode(), secret="@" in (proxy or ""))
    create_file(folder / "policy.toml", policy)
    return (
        f"Wrote {folder / 'site.toml'}.\nWrote {folder / 'policy.toml'}. Have the data custodian read it.\n"
        f"{write_request(identity, folder)}\nPut the operator's {name}.crt, ca.crt and revoked.crl beside these files, "
        f"and run: fedglm-site check --config {folder / 'site.toml'}"
    )

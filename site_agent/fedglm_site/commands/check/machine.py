"""Whether the agent could start on this machine: its folders, its log and its ports."""

import os
import socket
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from fedglm_common.addresses import split_address
from fedglm_common.pki.credentials import load_authorities
from fedglm_common.process.findings import Finding, Level, folder_findings
from fedglm_common.process.metrics import prometheus_library
from fedglm_site.custody import audit
from fedglm_site.custody.ledger import LEDGER, Ledger
from fedglm_site.custody.state import witness
from fedglm_site.custody.state.pauses import Pause, pause_of
from fedglm_site.custody.state.whole_log import WholeLog
from fedglm_site.data.sources.base import library
from fedglm_site.service.config import SiteConfig
from fedglm_site.service.daemon import agents_address
from fedglm_site.service.health.findings import staging_findings
from fedglm_site.service.health.monitor import unwitnessed


def _existing(folder: Path) -> Path:
    """The folder, or the one in which it would be made."""
    return next(each for each in (folder, *folder.parents) if os.path.exists(each))  # noqa: PTH110


def state_findings(config: SiteConfig) -> Iterator[Finding]:
    config.limits.capacity()
    if config.metrics:
        prometheus_library()
    if config.dask:
        library("distributed", "dask")
    yield from staging_findings(config)
    yield from folder_findings("state", _existing(config.state))
    for finding in folder_findings("witness", _existing(config.witness)):
        yield unwitnessed(finding.message) if finding.level is Level.FAULT else finding
    if any(map(os.path.exists, (config.state / LEDGER, config.state / audit.FILE, config.witness / witness.FILE))):
        config.require_state()
        with closing(Ledger(config.state)) as ledger:
            yield from _history_findings(config, ledger)


def _history_findings(config: SiteConfig, ledger: Ledger) -> Iterator[Finding]:
    config.require_credentials()
    pause = witness.Witness(config.witness, ledger).setback() or pause_of(ledger)
    if pause is Pause.BY_CUSTODIAN:
        yield Finding("pause", Level.WARNING, f"{pause.cause} `fedglm-site resume` ends that.")
    elif pause:
        yield Finding("pause", Level.FAULT, f"{pause.cause} Read `fedglm-site audit`, then run `fedglm-site resume`.")
    log = WholeLog(config.state, ledger, load_authorities(config.tls), config.identity())
    log.check()
    if not (log.lost or pause):
        yield Finding("state", Level.OK, "The audit log is sound.")


def port_findings(config: SiteConfig) -> Iterator[Finding]:
    """A port that the running agent holds is not taken."""
    addresses = {"listen": config.listen, "metrics": config.metrics}
    if audit.is_claimed(config.state):
        ports = {split_address(each)[1] for each in (config.listen, agents_address(config)) if each}
        is_own = len(ports) < 2
        addresses = {} if is_own else {"listen": config.listen}
    for setting, address in addresses.items():
        if address is None:
            continue
        host, port = split_address(address)
        try:
            socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "there is no such host"
            yield Finding("port", Level.FAULT, f"The agent cannot listen on {address}: {cause}. Change `{setting}`.")

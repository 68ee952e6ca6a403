"""Whether the agent could serve a job, its certificates, and the pause."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from cryptography import x509
from flask import Blueprint, request, url_for
from flask.typing import ResponseReturnValue

from fedglm_common.errors import FedGLMError, OptionError
from fedglm_common.pki.certificates import fingerprint, name_of
from fedglm_common.pki.credentials import load_authorities
from fedglm_common.pki.pem import load_certificate
from fedglm_common.pki.trust import expiry_notice
from fedglm_common.process.findings import Finding, Level
from fedglm_site.commands.status import status
from fedglm_site.console.background import StillWorkingError
from fedglm_site.console.context import act, console, custodian, done, is_sent, page, showing_errors
from fedglm_site.custody.requests import WAITING
from fedglm_site.custody.state.pauses import pause_of
from fedglm_site.service.config import SiteConfig

pages = Blueprint("health", __name__)


class CertificateLine(NamedTuple):
    holder: str
    until: str
    has_expired: bool
    needs_renewal: bool
    fingerprint: str


def _line(holder: str, certificate: x509.Certificate) -> CertificateLine:
    end = certificate.not_valid_after_utc
    is_near = bool(expiry_notice(certificate, holder))
    return CertificateLine(holder, f"{end:%Y-%m-%d}", end < datetime.now(UTC), is_near, fingerprint(certificate))


def _certificates(config: SiteConfig) -> Iterator[CertificateLine]:
    yield _line("This site", load_certificate(config.tls.certificate))
    for authority in load_authorities(config.tls).everyone:
        yield _line(f"The authority {name_of(authority.subject)}", authority)
    if config.console.certificate:
        yield _line("This console", load_certificate(config.console.certificate))


def _without_data(finding: Finding) -> Finding:
    """The agent's own words may quote a file or a database."""
    if finding.part != "data":
        return finding
    return finding._replace(message="A data set cannot be read. The Data page says why, and `fedglm-site check` more.")


def _switch() -> ResponseReturnValue:
    with custodian() as actions:
        if "pause" in request.form:
            actions.pause(act())
            return done(url_for(".health"))
        pause = pause_of(actions.ledger)
        if pause and pause.value != request.form.get("resume"):
            raise OptionError(f"Nothing was resumed, since the cause of the pause has changed: {pause.event}.")
        actions.resume(act())
    return done(url_for(".health"), "The site takes jobs again.")


@pages.route("/health", methods=["GET", "POST"])
def health() -> ResponseReturnValue:
    """The pause must be within reach whatever else is at fault."""
    if is_sent():
        with showing_errors():
            return _switch()
    config = console().config
    try:
        state, findings = console().enquiries.result("status", lambda: status(config))
        word = state.value
    except StillWorkingError:
        word, findings = "silent", []
    findings = [_without_data(each) for each in findings if each.part != "pause"]
    certificates: list[CertificateLine] = []
    try:
        certificates.extend(_certificates(config))
    except FedGLMError as error:
        findings.append(Finding("certificate", Level.FAULT, str(error)))
    with custodian() as actions:
        waiting = [each for each in actions.requests.all() if each.decision == WAITING]
    obstacles = [each for each in waiting if not each.analyst]  # the agent's own, which concern every analyst
    return page("health", obstacles=obstacles, state=word, findings=findings, certificates=certificates)

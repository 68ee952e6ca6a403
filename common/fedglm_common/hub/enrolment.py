"""Enrolment, the one call that is made without a certificate.

The caller cannot yet judge the hub in the handshake. So the hub first shows its papers, and the secret is sent only
once the key that made the handshake is found to have a certificate under the pinned root.
"""

import json
import ssl
from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO, cast

from cryptography import x509

from fedglm_common.errors import FedGLMError, MessageError, OptionError, RefusedError, TransientError
from fedglm_common.files import create_file
from fedglm_common.hub.invitation import Invitation, pin_of
from fedglm_common.hub.messages import Admission, Application, M, Papers, parsed
from fedglm_common.hub.papers import install, offered_authorities, verified
from fedglm_common.net.proxy import connect, proxy_for_relay
from fedglm_common.net.streams import BROKEN, PROTOCOL, failure_in
from fedglm_common.pki.certificates import fingerprint, identity_of, new_key, signing_request
from fedglm_common.pki.credentials import TlsFiles, check_own
from fedglm_common.pki.identity import RELAY
from fedglm_common.pki.pem import key_bytes, load_bundle, load_certificate, load_key, parse_certificate, pem_text
from fedglm_common.pki.renewal import finish_renewal, pending_key
from fedglm_common.pki.revocation.memory import Memory
from fedglm_common.pki.trust import Certificates, Trust

_SECONDS = 20
_LINE_BYTES = 2**24


def _ask(line: BinaryIO, message: bytes, kind: type[M], who: str) -> M:
    line.write(message + b"\n")
    line.flush()
    answer = line.readline(_LINE_BYTES)
    if failure := failure_in(dict(json.loads(answer)), who):
        raise failure
    return parsed(kind, answer)


def _apply(
    hub: str, proxy: str | None, judge: Callable[[Papers], Trust], application: Application
) -> tuple[Trust, Admission]:
    who = f"The hub at {hub}"
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    try:
        with connect(hub, proxy_for_relay(proxy, hub), who) as plain, context.wrap_socket(plain) as secure:
            secure.settimeout(_SECONDS)
            line = cast(BinaryIO, secure.makefile("rwb"))
            papers = _ask(line, json.dumps({"protocol": PROTOCOL, "verb": "enrol"}).encode(), Papers, who)
            trust = judge(papers)
            shown = x509.load_der_x509_certificate(secure.getpeercert(binary_form=True) or b"")
            if not trust.vouches_for(shown):
                raise RefusedError(
                    f"What answers at {hub} has no certificate from the federation's authority, so nothing was sent to "
                    "it. A proxy that inspects TLS must exempt the hub."
                )
            trust.check(shown, f"The certificate of the hub at {hub}", RELAY.role)
            return trust, _ask(line, application.encoded(), Admission, who)
    except (*BROKEN, TypeError):
        raise TransientError(
            f"{who} broke off the enrolment. Check that a fedglm hub runs there, and run the same command again."
        ) from None


def admitted(admission: Admission, request: x509.CertificateSigningRequest, trust: Trust) -> x509.Certificate:
    """The certificate, if it is what was asked for."""
    certificate = parse_certificate(admission.certificate)
    member = identity_of(certificate)
    if member is None or (member, certificate.public_key()) != (identity_of(request), request.public_key()):
        raise MessageError("The hub sent a certificate for another key or name. Tell its operator.")
    check_own(certificate, trust, member.role, "The certificate that the hub sent")
    return certificate


def _check_same_member(files: TlsFiles, invitation: Invitation) -> None:
    """Of a member who joins again."""
    if files.ca.exists() and invitation.pin not in map(pin_of, load_bundle(files.ca)):
        conflict = f"{files.ca} is of another federation's authority"
    elif files.certificate.exists() and (own := identity_of(load_certificate(files.certificate))) != invitation.member:
        conflict = f"{files.certificate} is that of {own}, and the token is for {invitation.member}"
    else:
        return
    raise OptionError(f"{conflict}. The token is still unused: join in another folder, with `--dir`.")


def enrol(invitation: Invitation, files: TlsFiles, proxy: str | None, *, fresh_key: bool = False) -> Admission:
    """A key that is there already is kept. It is written before it is sent, so an answer that is lost costs nothing."""
    _check_same_member(files, invitation)

    def judge(papers: Papers) -> Trust:
        pinned = tuple(each for each in offered_authorities(papers) if pin_of(each) == invitation.pin)
        if not pinned:
            raise RefusedError(
                f"What answers at {invitation.hub} is not the hub that made this token, so nothing was sent to it. "
                "Ask the operator for a new token."
            )
        return verified(papers, load_bundle(files.ca) if files.ca.exists() else pinned)

    path = pending_key(files) if fresh_key else files.key
    if not path.exists():
        create_file(path, key_bytes(new_key()), secret=True)
    request = signing_request(invitation.member, load_key(path))
    application = Application(request=pem_text(request), secret=invitation.secret)
    trust, admission = _apply(invitation.hub, proxy, judge, application)
    install(files, trust, admitted(admission, request, trust))
    finish_renewal(files)
    return admission


def recover(hub: str, files: TlsFiles, proxy: str | None, memory: Memory) -> bool:
    """After the hub has changed its signing key, fetch the certificate that it has made anew for our own key.

    Returns whether there was one.
    """

    def judge(papers: Papers) -> Trust:
        trust = verified(papers, known)
        remembered = {each: memory.recall(fingerprint(each)) | record for each, record in trust.records.items()}
        return replace(trust, records=remembered)

    try:
        known: Certificates = load_bundle(files.ca)
        before = load_certificate(files.certificate)
        member = identity_of(before)
        if member is None:
            return False
        request = signing_request(member, load_key(files.key, before))
        trust, admission = _apply(hub, proxy, judge, Application(request=pem_text(request)))
        install(files, trust, admitted(admission, request, trust))
    except FedGLMError:
        return False
    return load_certificate(files.certificate) != before

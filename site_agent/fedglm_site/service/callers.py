"""Who makes a call, and for whom. A connection can outlive a certificate, so each call is judged afresh."""

from typing import cast

import grpc
from cryptography import x509

from fedglm_common.errors import RefusedError
from fedglm_common.pki.certificates import identity_of
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.pki.pem import parse_certificate
from fedglm_common.wire.service import MANDATE_KEY
from fedglm_site.custody.mandates import Signed
from fedglm_site.jobs.agent import Call
from fedglm_site.service.hub.link import HubLink

#: These read nothing of the site's, and so need neither an accepted key nor a mandate.
_OPEN_CALLS = ("Hello", "Present", "Conclude")


def certificate_of(context: grpc.ServicerContext) -> x509.Certificate:
    """TLS has verified its chain."""
    (pem,) = cast(list[bytes], context.auth_context()["x509_pem_cert"])
    return parse_certificate(pem)


class Callers:
    def __init__(self, keyring: Keyring, link: HubLink | None) -> None:
        self._keyring = keyring
        self._link = link

    def identify(self, certificate: x509.Certificate) -> Identity:
        return self._keyring.trust().check(
            certificate, f"The certificate of {identity_of(certificate) or 'the caller'}"
        )

    def analyst_of(self, signed: Signed) -> Identity:
        what = f"The certificate of {identity_of(signed.certificate) or 'the analyst'}, who signed the job,"
        return self._keyring.trust().check(signed.certificate, what, Role.ANALYST)

    def call(self, name: str, caller: Identity, certificate: x509.Certificate, context: grpc.ServicerContext) -> Call:
        """A call of the hub's is its analyst's."""
        wanted = context.is_active
        if caller.role is Role.RELAY:
            raise RefusedError("The relay may make no call.")
        if caller.role is Role.HUB and self._link is None:
            raise RefusedError("This site has not joined the hub. Its administrator must run `fedglm-site join`.")
        if self._link is None or name in _OPEN_CALLS:
            return Call(caller, wanted)
        if caller.role is not Role.HUB:
            self._link.keys.check_accepted(caller, certificate)
            return Call(caller, wanted)
        signed = self._link.mandates.get(str(dict(context.invocation_metadata()).get(MANDATE_KEY, "")))
        analyst = self.analyst_of(signed)
        self._link.keys.check_accepted(analyst, signed.certificate)
        return Call(analyst, wanted, signed.mandate)

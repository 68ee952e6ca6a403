"""Why a connection failed. gRPC reports a dead host and a refused certificate alike, so we look again."""

import socket
import ssl

from fedglm_common.addresses import split_address
from fedglm_common.errors import FedGLMError, RefusedError, TransientError
from fedglm_common.net.network import Route
from fedglm_common.net.proxy import reason
from fedglm_common.pki.credentials import Credentials
from fedglm_common.pki.identity import Identity
from fedglm_common.pki.trust import EXPIRED, NOT_YET_VALID, WRONG_HOST

_SECONDS = 2.0
_CAUSES = {
    EXPIRED: "has expired. Its administrator must have a new one signed",
    NOT_YET_VALID: "is not valid yet. Check the clocks",
    WRONG_HOST: "belongs to another site, or to the relay. Check the names and addresses in the federation file",
}


def diagnose(site: Identity, route: Route, credentials: Credentials) -> FedGLMError:
    first = _attempt(site, route, credentials)
    # A connection that is cut at the wrong moment looks like a refusal, but not twice.
    return _attempt(site, route, credentials) if isinstance(first, RefusedError) else first


def _attempt(site: Identity, route: Route, credentials: Credentials) -> FedGLMError:
    who = f"Site {site.name} {route.where}"
    try:
        context = credentials.context(site)
        context.set_alpn_protocols(["h2"])
        with (
            socket.create_connection(split_address(route.address), _SECONDS) as plain,
            context.wrap_socket(plain, server_hostname=site.host) as secure,
        ):
            if not _greets(secure):
                return RefusedError(
                    f"{who} refused the certificate of {credentials.identity}. {_flaw(credentials)}", site=site.name
                )
    except ssl.SSLCertVerificationError as error:
        cause = _CAUSES.get(error.verify_code, "was not signed by this federation's authority. Check the CA file")
        return RefusedError(f"{who} was refused: its certificate {cause}.", site=site.name)
    except (OSError, UnicodeError) as error:
        cause = "it does not speak TLS" if type(error) is ssl.SSLError else reason(error)
        return route.error or TransientError(
            f"{who} cannot be reached: {cause}. Check that its agent is running, and that the "
            "address and the firewall are right.",
            site=site.name,
        )
    return TransientError(f"{who} dropped the connection. If that keeps happening, check the network.", site=site.name)


def _flaw(credentials: Credentials) -> str:
    try:
        credentials.check_standing()
    except RefusedError as error:
        return str(error)
    return "It must be current by that site's clock, and signed by an authority that the site trusts."


def _greets(secure: ssl.SSLSocket) -> bool:
    """In TLS 1.3 the server judges our certificate after our handshake ends: it then speaks, or hangs up."""
    try:
        return bool(secure.recv(1))
    except TimeoutError:
        return True
    except OSError:
        return False

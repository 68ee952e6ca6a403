"""A member's calls to the hub. Asking for its news also brings the member's own files up to date."""

from contextlib import suppress
from pathlib import Path

from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.files import writing
from fedglm_common.hub.enrolment import admitted, recover
from fedglm_common.hub.messages import Admission, Application, Enquiry, M, Message, News, parsed
from fedglm_common.hub.papers import take_up
from fedglm_common.net.network import Network
from fedglm_common.pki.certificates import fingerprint
from fedglm_common.pki.credentials import Credentials, TlsFiles, load_credentials
from fedglm_common.pki.identity import Role
from fedglm_common.pki.pem import pem_text
from fedglm_common.pki.renewal import finish_renewal, put_to_use, renewal_request
from fedglm_common.pki.revocation.memory import Memory
from fedglm_common.pki.trust import is_renewable
from fedglm_common.system import try_lock


def check_hub_settings(hub: str | None, relay: str | None, files: TlsFiles) -> None:
    if hub and relay:
        raise OptionError("A hub has a relay of its own. Give either `hub` or `relay`.")
    if hub and files.revocations is None:
        raise OptionError("With a `hub`, `tls.revocations` must name the file for its revocation lists. Add it.")


def require_credentials(files: TlsFiles) -> None:
    for path in (files.key, files.certificate, files.ca):
        with suppress(PermissionError):  # reading it will say so
            if not path.exists():
                raise OptionError(
                    f"There is no {path}. Put it back from a copy. Or ask the operator for a token by "
                    "`fedglm hub invite --again`, and join with that."
                )


def current_credentials(files: TlsFiles, role: Role, memory: Memory, hub: str, proxy: str | None) -> Credentials:
    """A member's own, even if it was stopped in the middle of a renewal, or has missed a change of the hub's key."""
    require_credentials(files)
    finish_renewal(files)
    try:
        return load_credentials(files, role, memory)
    except RefusedError as error:
        if not recover(hub, files, proxy, memory):
            raise RefusedError(f"{error} With a new token, you can join again.") from None
    return load_credentials(files, role, memory)


class HubClient:
    def __init__(self, network: Network, address: str, proxy: str | None) -> None:
        self._network = network
        self._address = address
        self._proxy = proxy

    def exchange(self, verb: str, message: Message) -> bytes:
        return self._network.ask_hub(verb, message.encoded())

    def ask(self, verb: str, message: Message, answer: type[M]) -> M:
        return parsed(answer, self.exchange(verb, message))

    def news(self, enquiry: Enquiry) -> News:
        own = self._network.keyring.current()
        try:
            news = self.ask("news", enquiry, News)
        except RefusedError:
            if not recover(self._address, own.files, self._proxy, own.memory):
                raise
            news = self.ask("news", enquiry, News)
        if news.papers:
            take_up(own.files, news.papers)
        return news

    @property
    def is_renewal_due(self) -> bool:
        own = self._network.keyring.current()
        latest = max(own.trust.authorities, key=lambda each: each.not_valid_after_utc)
        return is_renewable(own.signer.certificate, latest)

    def renew(self) -> None:
        """With a new key, for which the present one vouches. If another process is renewing, this one does nothing."""
        path = Path(f"{self._network.keyring.current().files.key}.lock")
        with writing(path), path.open("a") as lock:
            if not try_lock(lock):
                return
            own = self._network.keyring.current()
            request = renewal_request(own.files, own.identity, own.signer.key)
            admission = self.ask("renew", Application(request=pem_text(request)), Admission)
            put_to_use(own.files, admitted(admission, request, own.trust))

    def renew_now(self) -> str:
        """Returns what to tell the user."""
        self.news(Enquiry())
        self.renew()
        certificate = self._network.keyring.current().signer.certificate
        return (
            f"The certificate in use lasts until {certificate.not_valid_after_utc:%Y-%m-%d}, and its fingerprint is "
            f"{fingerprint(certificate)}. Nothing needs a restart, or a custodian."
        )

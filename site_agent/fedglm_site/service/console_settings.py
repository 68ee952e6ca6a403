"""The `[console]` table of a site's configuration."""

import ipaddress
from typing import Self

from pydantic import model_validator

from fedglm_common.addresses import split_address
from fedglm_common.config import Address, ConfigPath, Section
from fedglm_common.errors import OptionError

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_EVERY_INTERFACE = ("0.0.0.0", "::")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _in_url(host: str) -> str:
    return f"[{host}]" if ":" in host else host.lower()


class ConsoleSettings(Section):
    listen: Address = "127.0.0.1:8750"
    #: The host's name as custodians type it, if that is not the one in `listen`.
    name: str | None = None
    #: Those of a web server, which custodians' browsers trust. The site's own will not do.
    certificate: ConfigPath | None = None
    key: ConfigPath | None = None

    @model_validator(mode="after")
    def _private(self) -> Self:
        host, port = split_address(self.listen)
        if (self.certificate is None) != (self.key is None):
            raise OptionError("The console needs both `certificate` and `key`, or neither.")
        if not self.has_tls and (self.name or not _is_loopback(host)):
            raise OptionError(
                "Without TLS the console is for this machine alone. Give it a `certificate` and a `key`; or let it "
                "listen on 127.0.0.1, with no `name`."
            )
        if host in _EVERY_INTERFACE and not self.name:
            raise OptionError("A console on every interface needs a `name`: that of this host, as in its certificate.")
        try:
            split_address(f"{_in_url(self.name or host)}:{port}")
        except OptionError:
            raise OptionError("The console's `name` is that of a host alone, as in fedglm.example.org.") from None
        return self

    @property
    def has_tls(self) -> bool:
        return self.certificate is not None

    @property
    def scheme(self) -> str:
        return "https" if self.has_tls else "http"

    @property
    def hosts(self) -> list[str]:
        """The names under which it answers, as a URL has them."""
        host, _ = split_address(self.listen)
        return list(map(_in_url, [self.name or host] if self.has_tls else [host, *_LOOPBACK_NAMES]))

    @property
    def url(self) -> str:
        return f"{self.scheme}://{self.hosts[0]}:{split_address(self.listen)[1]}"

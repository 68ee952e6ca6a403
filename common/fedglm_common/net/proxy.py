"""TCP connections, through an HTTP CONNECT proxy if there is one."""

import base64
import http.client
import ipaddress
import os
import re
import socket
import urllib.request
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Annotated
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator

from fedglm_common.addresses import split_address
from fedglm_common.errors import FedGLMError, OptionError, TransientError, UnreachableError

NONE = "none"
CONNECT_SECONDS = 4.0


@dataclass(frozen=True)
class Proxy:
    host: str
    port: int
    login: str = field(repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"the proxy {host}:{self.port}"

    @classmethod
    def parse(cls, url: str) -> "Proxy":
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if parts.scheme != "http" or not parts.hostname:
                raise ValueError
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}" if parts.username else ""
            return cls(parts.hostname, parts.port or 80, login)
        except ValueError:  # the URL may hold a password, so it is not shown
            raise OptionError("A proxy is written http://HOST:PORT, or http://USER:PASSWORD@HOST:PORT.") from None


def _checked(setting: str) -> str:
    if setting != NONE:
        Proxy.parse(setting)
    return setting


ProxySetting = Annotated[str, AfterValidator(_checked)]


def proxy_for_relay(setting: str | None, relay: str) -> Proxy | None:
    """The setting, or failing that HTTPS_PROXY and NO_PROXY."""
    if setting is not None:
        return None if setting == NONE else Proxy.parse(setting)
    url = urllib.request.getproxies().get("https")
    if not url or url == NONE or _is_exempt(relay):
        return None
    try:
        return Proxy.parse(url)
    except OptionError as error:
        variables = [name for name, value in os.environ.items() if name.lower() == "https_proxy" and value == url]
        origin = f"the environment variable {variables[0]}" if variables else "the system's settings"
        raise OptionError(
            f"The proxy in {origin} is not one that fedglm can use. {error} Change it, or set `proxy` in the "
            'configuration: `proxy = "none"` dials directly.'
        ) from None


def _is_exempt(address: str) -> bool:
    """As in curl, a range in NO_PROXY matches an IP address, and not a name that resolves to one."""
    host, port = split_address(address)
    try:
        number = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost" or bool(urllib.request.proxy_bypass(address))
    for entry in re.split(r"[,\s]+", urllib.request.getproxies().get("no", "")):
        with suppress(ValueError):  # it is a name
            if number in ipaddress.ip_network(re.sub(rf"[\[\]]|(?<=\]):{port}$", "", entry), strict=False):
                return True
    return number.is_loopback or bool(urllib.request.proxy_bypass(address))


def reason(error: BaseException) -> str:
    return getattr(error, "strerror", None) or "no answer"


def connect(address: str, proxy: Proxy | None, who: str) -> socket.socket:
    """`who` starts the sentence of an error."""
    try:
        connection = (
            _tunnel(address, proxy, who) if proxy else socket.create_connection(split_address(address), CONNECT_SECONDS)
        )
    except (OSError, UnicodeError) as error:
        raise TransientError(
            f"{who} cannot be reached: {reason(error)}. Check that it is running, and that the address and the "
            "firewall are right."
        ) from None
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    return connection


def _tunnel(address: str, proxy: Proxy, who: str) -> socket.socket:
    """Before Python 3.12, `http.client` would drop the brackets of an IPv6 address."""
    lines = [f"CONNECT {address} HTTP/1.1", f"Host: {address}"]
    if proxy.login:
        lines.append(f"Proxy-Authorization: Basic {base64.b64encode(proxy.login.encode()).decode()}")
    with ExitStack() as on_failure:
        try:
            connection = on_failure.enter_context(socket.create_connection((proxy.host, proxy.port), CONNECT_SECONDS))
            connection.sendall("\r\n".join([*lines, "", ""]).encode())
            # The far end speaks only after we do, so no byte of the tunnel is read with the answer.
            with http.client.HTTPResponse(connection, method="CONNECT") as answer:
                answer.begin()
        except (OSError, UnicodeError, http.client.HTTPException) as error:
            raise TransientError(
                f"{who} cannot be reached, because {proxy} cannot: {reason(error)}. Check `proxy`, or HTTPS_PROXY."
            ) from None
        if answer.status // 100 != 2:
            raise _refusal(answer.status, proxy, who)
        on_failure.pop_all()
    return connection


def _refusal(status: int, proxy: Proxy, who: str) -> FedGLMError:
    start = f"{who} cannot be reached: {proxy} answered {status}."
    if status in (401, 407):
        return UnreachableError(f"{start} It wants a valid user and password, as in http://USER:PASSWORD@HOST:PORT.")
    if status // 100 == 4:
        return UnreachableError(f"{start} Ask its administrator to allow CONNECT to that host and port.")
    return TransientError(f"{start} Check that the far end is running.")

"""Which connections go through the environment's proxy, and what is said to it."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from fedglm_common.errors import OptionError
from fedglm_common.net.proxy import Proxy, connect, proxy_for_relay


@pytest.mark.parametrize(
    ("no_proxy", "relay", "is_direct"),
    [
        ("10.0.0.0/8", "10.20.30.40:443", True),
        ("localhost, 192.168.0.0/16 ,.example.org", "192.168.7.7:443", True),
        ("10.1.2.3/16", "10.1.9.9:443", True),
        ("10.0.0.0/8", "11.0.0.1:443", False),
        ("10.0.0.0/8", "relay.example.org:443", False),
        ("10.0.0.1", "10.0.0.1:443", True),
        ("10.0.0.1:443", "10.0.0.1:443", True),
        ("10.0.0.1:80", "10.0.0.1:443", False),
        ("fd00::/8", "[fd12::1]:443", True),
        ("fd00::/8", "10.0.0.1:443", False),
        ("2001:db8:0::1", "[2001:db8::1]:443", True),
        ("[2001:db8::1]:443", "[2001:db8::1]:443", True),
        ("*", "[2001:db8::1]:443", True),
        ("", "[::1]:443", True),
    ],
)
def test_no_proxy(monkeypatch, no_proxy, relay, is_direct):
    monkeypatch.setenv("HTTPS_PROXY", "proxy.example.org:3128")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert (proxy_for_relay(None, relay) is None) == is_direct


@pytest.mark.parametrize("variable", ["HTTPS_PROXY", "https_proxy"])
@pytest.mark.parametrize("scheme", ["socks5", "https"])
def test_an_unsupported_proxy_names_its_variable_and_not_its_password(monkeypatch, variable, scheme):
    monkeypatch.setenv(variable, f"{scheme}://user:hush@proxy.example.org")
    with pytest.raises(OptionError, match=f'variable {variable} .*proxy = "none"') as caught:
        proxy_for_relay(None, "relay.example.org:443")
    assert "hush" not in str(caught.value)


def test_an_ipv6_target_keeps_its_brackets():
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as pool:
        dialling = pool.submit(connect, "[2001:db8::1]:443", Proxy(*listener.getsockname(), ""), "It")
        with listener.accept()[0] as near:
            assert near.recv(999) == b"CONNECT [2001:db8::1]:443 HTTP/1.1\r\nHost: [2001:db8::1]:443\r\n\r\n"
            near.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n")
            with dialling.result() as far:
                far.sendall(b"hello")
                assert near.recv(9) == b"hello"

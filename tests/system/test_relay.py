"""The relay, and proxies."""

import asyncio
import json
import socket
import subprocess
import time

import pytest

from fedglm._hub.relay import Relay
from fedglm_common.addresses import split_address
from fedglm_common.errors import MessageError, OptionError, RefusedError, UnreachableError
from fedglm_common.net import relay_client
from fedglm_common.net.proxy import proxy_for_relay
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.identity import RELAY, Identity, Role
from tests.federation import Federation, free_address
from tests.hosts import ENVIRONMENT, Hosts, Processes, require
from tests.support import BIN, fit, wait_until
from tests.system.test_faults import FORMULA, at_round, right

pytestmark = pytest.mark.long

SITES = ("north", "south", "west")
#: What would be readable without the inner TLS.
PLAIN = (b"fedglm.v1.Site", b"PRI * HTTP/2", b"application/grpc", b"binomial", b"deviance")


def ask(network, verb, **fields):
    return network._await(network.relay.ask(verb, **fields))


@pytest.mark.parametrize("outbound", [SITES, ["south"], ["north", "west"]])
def test_direct_and_relayed_sites_share_a_ring_and_the_relay_reads_nothing(federation, monkeypatch, outbound):
    seen, meter = [], Relay._meter
    monkeypatch.setattr(Relay, "_meter", lambda relay, member, part: (seen.append(part), meter(relay, member, part))[1])
    federation.start_relay()
    right(federation.start(outbound=outbound))
    passed = b"".join(seen)
    assert len(passed) > 10_000
    assert Identity(Role.SITE, outbound[0]).host.encode() in passed  # the inner handshake's only clear part
    assert not any(word in passed for word in PLAIN)


def test_agents_find_a_relay_that_starts_late_or_restarts(federation, monkeypatch):
    federation.write_relay()
    federation.start(outbound=SITES)
    _, stop = federation.start_relay()
    at_round(monkeypatch, 5, lambda: (stop(), federation.start_relay()))
    right(federation)


def test_what_is_missing_is_named(federation):
    _, stop = federation.start_relay()
    right(federation.start(outbound=["south"]))
    federation.stop("north")
    federation.configure("north", relay=None)
    federation.resume("north")
    with pytest.raises(UnreachableError, match="Site south is behind the relay, but site north has no `relay`"):
        fit(FORMULA, federation=federation.file)
    federation.stop("north")
    federation.configure("north", relay=federation.relay)
    federation.resume("north")
    federation.stop("south")
    with pytest.raises(UnreachableError, match=r"Site south behind the relay cannot be reached.*is not connected"):
        fit(FORMULA, federation=federation.file, patience=0.5)
    stop()
    with pytest.raises(UnreachableError, match=r"The relay at .* cannot be reached: Connection refused"):
        fit(FORMULA, federation=federation.file, patience=0.5)


def test_only_members_are_admitted_and_only_sites_may_listen(federation, monkeypatch, caplog):
    federation.start_relay()
    member = federation.network()
    member.greet_relay()
    stranger = federation.issue(Role.SITE, "north", signer=Authority.create("test", federation.LIFETIME))
    with pytest.raises(UnreachableError, match="does not accept the certificate of site north"):
        federation.network(stranger).greet_relay()
    assert wait_until(lambda: "refused a certificate" in caplog.text)
    with pytest.raises(RefusedError, match="not something that analyst analyst may ask"):
        ask(member, "listen")
    with pytest.raises(UnreachableError, match="caller has gone"):
        ask(member, "accept", call="guess")
    monkeypatch.setattr(relay_client, "PROTOCOL", 2)
    with pytest.raises(MessageError, match="speaks version 1 of the protocol"):
        member.greet_relay()


def test_a_site_is_not_taken_for_the_relay(federation):
    federation.relay = federation.start().addresses["north"]
    with pytest.raises(RefusedError, match="role relay"):
        federation.network().greet_relay()


@pytest.mark.parametrize(
    "line", [b"[]\n", b"\xff\n", b"x" * 100_000, b"[" * 50_000 + b"\n", b'{"protocol":1,"site":7}\n'], ids=len
)
def test_nonsense_ends_one_connection_and_no_more(federation, line, caplog):
    federation.start_relay()
    with federation.analyst.context(RELAY).wrap_socket(
        socket.create_connection(split_address(federation.relay), 10), server_hostname=RELAY.host
    ) as secure:
        secure.sendall(line)
        assert secure.recv(100)[:8] in (b"", b'{"error"')
    federation.network().greet_relay()
    assert "Traceback" not in caplog.text


def test_a_revoked_member_is_dropped_and_kept_out(federation):
    relay, _ = federation.start_relay()
    federation.start(outbound=SITES)
    assert wait_until(lambda: len(relay._listeners) == 3)
    federation.revoke(federation.credentials["south"])
    assert wait_until(lambda: {site.name for site in relay._listeners} == {"north", "west"})
    with pytest.raises(RefusedError, match="Your certificate was revoked"):
        federation.network(federation.credentials["south"]).greet_relay()


def test_each_member_has_its_own_limits(federation):
    relay, _ = federation.start_relay(limits={"connections": 3, "mb_per_second": 0.1})
    federation.start(outbound=["north"])
    assert wait_until(lambda: relay._listeners)
    greedy = federation.network(federation.issue(Role.ANALYST, "greedy"))
    held = [ask(greedy, "dial", site="north") for _ in range(3)]
    with pytest.raises(UnreachableError, match=f"busy: analyst greedy has its {len(held)} connections"):
        ask(greedy, "dial", site="north")
    right(federation)
    asyncio.run(relay._meter(RELAY, bytes(100_000)))
    with pytest.raises(TimeoutError):  # ten seconds' worth more
        asyncio.run(asyncio.wait_for(relay._meter(RELAY, bytes(1_000_000)), 0.2))


def tinyproxy(folder, address, *lines):
    host, port = split_address(address)
    settings = [f"Listen {host}", f"Port {port}", "Timeout 60", f'LogFile "{folder}/proxy.log"', "LogLevel Connect"]
    (folder / "proxy.conf").write_text("\n".join([*settings, *lines, ""]))
    return ["tinyproxy", "-d", "-c", folder / "proxy.conf"]


def test_a_proxy_carries_direct_sites_too_and_its_refusals_are_explained(federation):
    require("tinyproxy")
    proxy, ports = free_address(), [split_address(each)[1] for each in federation.start().addresses.values()]
    text = federation.file.read_text()

    def through(url):
        federation.file.write_text(f'proxy = "{url}"\n{text}')
        return federation

    for allowed in (ports, ports[:2]):
        with Processes() as processes:
            lines = ["BasicAuth user hush", *(f"ConnectPort {port}" for port in allowed)]
            processes.start(tinyproxy(federation.folder, proxy, *lines), ready=False)
            if allowed == ports:
                right(through(f"http://user:hush@{proxy}"))
                with pytest.raises(UnreachableError, match="wants a valid user and password"):
                    fit(FORMULA, federation=through(f"http://{proxy}").file)
            else:
                with pytest.raises(UnreachableError, match=r"Site west .* allow CONNECT") as caught:
                    fit(FORMULA, federation=through(f"http://user:hush@{proxy}").file)
                assert "hush" not in str(caught.value)


def test_the_environments_proxy(monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", "proxy.example.org:3128")
    monkeypatch.setenv("NO_PROXY", ".inside.example.org")
    assert str(proxy_for_relay(None, "relay.example.org:443")) == "the proxy proxy.example.org:3128"
    assert not any(
        proxy_for_relay(*given) for given in [(None, "a.inside.example.org:443"), ("none", "a.example.org:1")]
    )
    with pytest.raises(OptionError, match="http://HOST:PORT"):
        proxy_for_relay("socks5://proxy.example.org", "relay.example.org:443")


@pytest.mark.parametrize("proxied", [False, True], ids=["firewall", "proxy"])
def test_sites_that_drop_all_inbound_connections(tmp_path, proxied):
    """With the proxy, sites have no way to the relay but through it."""
    require("ip", "nft", "tcpdump", "tinyproxy", root=True)
    with Federation(tmp_path / "direct") as direct:
        expected = fit(FORMULA, federation=direct.start(policy={}).file).to_dict()
    with Federation(tmp_path) as federation, Hosts() as hosts:
        for host, networks in {"relay": ["world"], "analyst": ["world"], "proxy": ["world", "inside"]}.items():
            hosts.add(host, *networks)
        network, proxy = "inside" if proxied else "world", f"{hosts.addresses['inside']['proxy']}:3128"
        config = federation.write_relay(f"{hosts.addresses['world']['relay']}:443")
        federation.prepare(policy={}, outbound=SITES, listen="0.0.0.0:7443")  # a port that the firewall must hide
        capture = tmp_path / "capture"
        words = hosts.on(
            "relay", "tcpdump", "-Z", "root", "--immediate-mode", "-Ui", "eth0", "-w", capture, "port", 443
        )
        recorder = hosts.start(words, ready=False, stderr=subprocess.PIPE)
        assert "listening" in recorder.stderr.readline()
        hosts.start(hosts.on("relay", BIN / "fedglm", "relay", "--config", config))
        hosts.start(hosts.on("proxy", *tinyproxy(tmp_path, proxy, "ConnectPort 443")), ready=False)
        for site in SITES:
            hosts.add(site, network)
            hosts.drop_inbound(site)
            words = hosts.on(site, BIN / "fedglm-site", "serve", "--config", tmp_path / f"{site}.toml")
            hosts.start(words, env=ENVIRONMENT | ({"HTTPS_PROXY": f"http://{proxy}"} if proxied else {}))
        knock = f"import socket; socket.create_connection(('{hosts.addresses[network]['north']}', 7443), 1)"
        assert (
            "timed out"
            in subprocess.run(hosts.on("proxy", BIN / "python", "-c", knock), capture_output=True, text=True).stderr
        )
        words = [BIN / "fedglm", "fit", FORMULA, "--family", "binomial", "--federation", federation.file, "--json", "-"]
        done = subprocess.run(hosts.on("analyst", *words), capture_output=True, text=True, timeout=90)
        assert done.returncode == 0, done.stderr
        time.sleep(0.3)
        recorder.terminate()
        recorder.wait()
    assert json.loads(done.stdout)["coefficients"] == expected["coefficients"]
    assert ("CONNECT" in (tmp_path / "proxy.log").read_text()) == proxied
    packets = capture.read_bytes()
    assert len(packets) > 500_000
    assert RELAY.host.encode() in packets
    assert not any(word in packets for word in (*PLAIN, b"north", b"analyst", b"verb", b".site.fedglm"))

"""A message that takes longer than a ping may is no sign of a dead site, and hides none."""

import signal
import time

import pytest

from fedglm_common.errors import UnreachableError
from fedglm_common.wire.channels import Channels
from tests.hosts import require
from tests.slow_links import Links
from tests.support import fit, wait_until
from tests.system.test_faults import FORMULA

pytestmark = pytest.mark.long


@pytest.fixture
def links(tmp_path):
    """A hop has about 400 kB, and so takes 16 s at 200 kbit/s."""
    require("ip", "tc", root=True)
    with Links(tmp_path, 125) as made:
        yield made


@pytest.mark.parametrize("host", ["west", "analyst"], ids=["a large answer", "large requests"])
def test_a_slow_uplink(links, host):
    """The year's test has a slow hop."""
    links.shape(host, "100kbit")
    job = links.launch()
    links.await_sent(host, 350_000, job)
    links.shape(host, None)
    links.check(job)


def test_a_site_that_dies_while_a_large_message_is_on_its_way_to_it(links):
    links.shape("north", "200kbit")
    job = links.launch()
    links.await_sent("north", 150_000, job)
    links.agents["south"].send_signal(signal.SIGSTOP)
    errors = job.communicate(timeout=90)[1]
    assert (job.returncode, "ite south" in errors.splitlines()[-1]) == (5, True)


def test_a_hop_has_the_deadline_of_its_round_and_ends_with_it(federation, monkeypatch):
    call, hops = Channels.call, []

    def stalled(channels, path, request, timeout, check):
        if not path.endswith("Deliver"):
            return call(channels, path, request, timeout, check)
        hops.append(timeout)
        try:
            while True:
                check(), time.sleep(0.05)
        finally:
            hops.append("ended")

    monkeypatch.setattr(Channels, "call", stalled)
    with pytest.raises(UnreachableError, match=r"within 2 s.*raise `--timeout`"):
        fit(FORMULA, federation=federation.start().file, timeout=2)
    assert wait_until(lambda: hops[1:] == ["ended"])
    assert hops[0] > 86400

"""Many sites add their masked totals along a tree."""

from itertools import pairwise

import numpy as np
import pytest

from fedglm._sites.doctor import examine
from fedglm_common.errors import RefusedError
from fedglm_common.ring.tree import MOST_FAN_IN, Tree, usual_fan_in
from fedglm_common.wire.client import SiteClient
from tests.patients import clinic
from tests.support import column, fit, summarise

ROWS = clinic(count=700)
NAMES = [f"site{k}" for k in range(7)]
SITES = {name: ROWS[k::7] for k, name in enumerate(NAMES)}
#: By receiver, its senders.
TREE = {"site6": {"site5", "site4"}, "site5": {"site3", "site2"}, "site4": {"site1", "site0"}}
RING = {later: {earlier} for earlier, later in pairwise(NAMES)}


@pytest.mark.parametrize(("sites", "hops"), [(1, 0), (3, 2), (4, 3), (5, 2), (30, 2), (73, 2), (74, 3), (500, 3)])
def test_every_total_reaches_the_last_site_in_a_few_hops(sites, hops):
    tree = Tree(sites, usual_fan_in(sites))

    def depth(position):
        return 0 if position == sites - 1 else 1 + depth(tree.receiver(position))

    assert max(map(depth, range(sites))) == hops
    senders = [tree.senders(position) for position in range(sites)]
    assert sorted(each for own in senders for each in own) == list(range(sites - 1))
    assert max(map(len, senders)) <= MOST_FAN_IN


@pytest.fixture
def hops(monkeypatch):
    """By receiver, the sites that have delivered to it."""
    found, send = {}, SiteClient.send

    def record(client, *given):
        found.setdefault(client._site.name, set()).add(client._keyring.current().identity.name)
        send(client, *given)

    monkeypatch.setattr(SiteClient, "send", record)
    return found


def assert_least_squares(result, rows=ROWS):
    x = np.column_stack([np.ones(len(rows)), rows.age, rows.sex == "m"])
    assert column(result) == pytest.approx(np.linalg.lstsq(x, rows.cd4)[0], rel=1e-10)


def linear(federation, **options):
    return fit("cd4 ~ age + sex", federation=federation.file, family="gaussian", method="ml", **options)


def allow_a_tree(federation):
    federation.file.write_text("tree = true\n" + federation.file.read_text())


@pytest.mark.long
def test_sites_with_ports_keep_to_the_ring_unless_they_all_reach_each_other(federation, hops):
    federation.start(SITES, {"require_masking": False})
    assert_least_squares(linear(federation, ring="masked"))
    assert hops == RING
    allow_a_tree(federation)
    assert_least_squares(linear(federation, ring="qr"))
    assert hops == RING
    hops.clear()
    result = linear(federation, ring="masked")
    assert_least_squares(result)
    assert hops == TREE
    passed = {row["site"]: row["passed to"] for row in result.released.rows}
    assert all(passed[sender] == f"site {receiver}" for receiver, senders in TREE.items() for sender in senders)
    tree = dict(examine(federation.file))["The tree, which masked jobs take"]
    assert "Site site0 accepts this ring, and reaches site site4." in [finding.text for finding in tree]


@pytest.mark.long
def test_behind_a_relay_the_rules_hold_on_the_tree(federation, hops):
    federation.start_relay()
    federation.start(SITES, {}, outbound=NAMES)
    assert_least_squares(linear(federation, subset="age > 40"), ROWS[ROWS.age > 40])
    assert hops == TREE
    assert summarise(["age"], federation=federation.file).rows[0]["mean"] == pytest.approx(ROWS.age.mean())
    with pytest.raises(RefusedError, match="min_count"):
        fit(f"hiv ~ I(height == {ROWS.height[0]})", federation=federation.file)


@pytest.mark.long
def test_a_site_in_the_middle_of_the_tree_restarts(federation, monkeypatch):
    allow_a_tree(federation.start(SITES, {}))
    run, restarts = SiteClient.run, []

    def restarting(client, job_id, round):
        if client._site.name == "site5" and round.request.scorings and not restarts:
            restarts.append(federation.stop("site5"))
            federation.resume("site5")
        return run(client, job_id, round)

    monkeypatch.setattr(SiteClient, "run", restarting)
    assert_least_squares(linear(federation))
    assert len(restarts) == 1

"""Sites change their partners one by one, and jobs go on meanwhile."""

import getpass
import re
from datetime import UTC, date, datetime, timedelta

import pytest

from fedglm._sites.federation import load_federation
from fedglm_common.errors import OptionError
from fedglm_common.settings.policy import Policy, load_policy
from fedglm_common.settings.policy_text import policy_text
from tests.patients import NAMES, clinic, flat, refusal, requests, run
from tests.system.test_signing import fedglm

ROWS = clinic()


@pytest.fixture
def ring(federation):
    """Three sites, and east, which is ready to join."""
    federation.prepare([ROWS[k::4] for k in range(4)], {})
    for name in NAMES:
        federation.set_policy(name, {}, [each for each in NAMES if each != name])
    federation.write(addresses={name: federation.addresses[name] for name in NAMES})
    return federation


def sites(federation, flags):
    return fedglm(f"sites --federation {federation.file} {flags}")


@pytest.mark.long
def test_a_site_joins_and_leaves_with_no_day_on_which_every_ring_is_refused(ring):
    for name in ring.addresses:
        ring.resume(name)
    for name in NAMES:
        assert "allowed too" in ring.custodian(name, "partners", "--add", "east")
        assert run(ring, "hiv ~ age").n == 225
    sites(ring, f"--add east={ring.addresses['east']}")
    assert list(requests(refusal(ring, "hiv ~ age"))) == ["east"]
    ring.approve_all()
    for name in ("south", "west"):  # north's changeover is still running when its next one begins
        assert run(ring, "hiv ~ age").n == 300
        ring.custodian(name, "partners", "--finish")
    for name in ("north", "south", "east"):
        ring.custodian(name, "partners", "--remove", "west")
        assert run(ring, "hiv ~ age").n == 300
    assert sites(ring, "--remove west") == "Sites: north, south, east.\n"
    assert list(requests(refusal(ring, "hiv ~ age"))) == ["north", "south", "east"]
    ring.approve_all()
    assert run(ring, "hiv ~ age").n == 225
    assert f"{getpass.getuser()} changed the policy: partners" in flat(ring.custodian("north", "audit"))


@pytest.mark.parametrize(("days", "allowed"), [(0, True), (-1, False)])
def test_a_changeover_ends_by_itself_and_allows_no_third_ring(ring, days, allowed):
    changeover = {"former_partners": ["south", "west"], "until": datetime.now(UTC).date() + timedelta(days)}
    ring.set_policy("north", {"changeover": changeover}, ["south", "east"])
    for name in ring.addresses:
        ring.resume(name)
    if allowed:
        assert run(ring, "hiv ~ age").n == 225
    else:
        assert "Site north: Refused by the policy's `partners`" in refusal(ring, "hiv ~ age")
    for name in ("south", "west"):
        ring.set_policy(name, {})
    ring.write()
    assert "Site north: Refused by the policy's `partners`" in refusal(ring, "hiv ~ age")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_policy_keeps_its_comments_its_line_ends_and_its_mode(ring, encoding):
    path = ring.folder / "north-policy.toml"
    text = (path.read_text() + "# Agreed by the committee\n").replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding))
    path.chmod(0o660)
    before = load_policy(path)
    ring.custodian("north", "partners", "--add", "east")
    ring.custodian("north", "partners", "--add", "Zürich", "--remove", "west", "--days", "7")
    after = load_policy(path)
    assert after.rings == [["south", "east", "Zürich"], ["south", "west"]]
    assert after.changeover.until == datetime.now(UTC).date() + timedelta(7)
    ring.custodian("north", "partners", "--cancel")
    assert load_policy(path) == before
    assert re.findall("#.*\r\n", path.read_bytes().decode()) == re.findall("#.*\r\n", text)
    assert path.stat().st_mode & 0o777 == 0o660


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--remove suoth", "Did you mean `south`"),
        ("--remove west", "`min_sites` of 3"),
        ("--add north", "already"),
        ("--add a/b", "cannot name a site"),
        ("--finish", "no changeover"),
        ("--add east --cancel", "Give either"),
    ],
)
def test_a_mistake_leaves_the_policy_as_it_was(ring, flags, reason):
    before = (ring.folder / "north-policy.toml").read_bytes()
    with pytest.raises(OptionError, match=reason):
        ring.custodian("north", "partners", *flags.split())
    assert (ring.folder / "north-policy.toml").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "reason"),
    [("--remove suoth", "Did you mean `south`"), ("--add north=a:1", "listed twice"), ("--add east", "no `relay`")],
)
def test_a_mistake_leaves_the_federation_file_as_it_was(ring, flags, reason):
    with pytest.raises(OptionError, match=reason):
        sites(ring, flags)
    assert tuple(site.name for site in load_federation(ring.file).sites) == NAMES


def test_a_changeover_survives_being_written_out(tmp_path):
    policy = Policy(changeover={"former_partners": ["a"], "until": date(2030, 1, 31)})
    (tmp_path / "policy.toml").write_text(policy_text(policy))
    assert load_policy(tmp_path / "policy.toml") == policy

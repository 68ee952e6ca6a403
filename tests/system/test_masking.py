"""What can be read from a job's messages, and what a coordinator that breaks the protocol gets."""

import struct
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fedglm import FedGLMError
from fedglm._formula.analyses.models import compile_formula
from fedglm._formula.scope import Scope
from fedglm._sites.group import SiteGroup
from fedglm._sites.ring import Ring
from fedglm_common.errors import MessageError, RefusedError
from fedglm_common.masking.fixed_point import Codec
from fedglm_common.masking.masks import KeyExchange
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.design import Basis, Design
from fedglm_common.pki.identity import Role
from fedglm_common.ring.job import Job, Round
from fedglm_common.ring.rounds import Anchor, Check, Scoring, Stage, Survey, Task
from fedglm_common.ring.rules import NO_RULES
from fedglm_common.wire.client import serialised
from fedglm_site.jobs.rings import MaskedPart, QrPart
from tests.support import STUDY, command, fit, split

MODEL = compile_formula("died ~ age", Scope({"site": ["died", "age"]}), "binomial", "logit").model
DESIGN, TYPES = Design(MODEL, {}, {}), dict.fromkeys(MODEL.uses, ColumnType.NUMBER)


def everything(wire):
    return b"".join(message if isinstance(message, bytes) else serialised(message) for _, _, message in wire)


def own_summaries(monkeypatch, part):
    found, fold = [], part.fold
    monkeypatch.setattr(
        part, "fold", lambda self, round, own, receive: (found.append((round, own)), fold(self, round, own, receive))[1]
    )
    return found


@pytest.mark.parametrize(("ring", "part", "leaks"), [("masked", MaskedPart, False), ("qr", QrPart, True)])
def test_no_sites_own_sums_appear_in_any_message(federation, wire, monkeypatch, ring, part, leaks):
    """The plain ring is the control: there the same search finds them."""
    own = own_summaries(monkeypatch, part)
    fit("died ~ age + dose", federation=federation.start().file, ring=ring)
    values = [value for _, summary in own for value in summary.sums.get("score", [])]
    recorded = everything(wire)
    assert len(values) > 30
    assert any(struct.pack("<d", value) in recorded for value in values) == leaks


def test_no_summary_can_be_read_from_a_sites_input_and_output(federation, wire, monkeypatch):
    own = own_summaries(monkeypatch, MaskedPart)
    fit("died ~ age + arm", federation=federation.start(policy={}).file)
    parcels = {(site, message.round): message.masked for method, site, message in wire if method == "Deliver"}
    assert len(own) == 3 * len(parcels) / 2 > 30
    views = []
    for round, summary in {round.number: (round, summary) for round, summary in own}.values():
        codec, into, out = (
            Codec(summary.layout, wide=round.wide, short=round.short),
            parcels["south", round.number],
            parcels["west", round.number],
        )
        added = (int.from_bytes(out, "little") - int.from_bytes(into, "little")) % 256**codec.size
        views += [into, out, added.to_bytes(codec.size, "little")]
        for view, sites in zip(views[-3:], (1, 2, 1), strict=True):
            with pytest.raises(RefusedError, match="masks do not cancel"):
                codec.decode(view, sites)
    # A bare summary is mostly zero bytes. These are uniform throughout, and no mask comes twice.
    assert (
        min(stats.chisquare(np.bincount(list(view), minlength=256)).pvalue for view in views if len(view) > 2000) > 1e-9
    )
    assert len({view[24:40] for view in views}) == len(views)


def test_planted_values_appear_in_no_message_error_or_log(federation, wire, caplog):
    number, name = 73737.125, "MRN-73737"
    rows = STUDY.assign(id=[f"MRN-{k}" for k in range(len(STUDY))], late=STUDY.dose.astype(str), group=STUDY.arm)
    rows.loc[40, ["cost", "year", "id", "late", "group"]] = [number, 73737, name, name, name]
    federation.start(split(rows.astype({"year": int})), {})
    assert fit("died ~ log(cost) + arm", federation=federation.file).converged
    failing = ["died ~ id", "died ~ C(cost)", "died ~ C(year)", "died ~ group", "died ~ late", "died ~ log(id)"]
    failing += ["cost ~ age", "id ~ age", "died ~ log(1000 - cost)", "died ~ cost", "died ~ scale(cost)"]
    for formula in failing:
        with pytest.raises(FedGLMError) as caught:
            fit(formula, federation=federation.file)
        wire.append(("error", "", caught.value.with_private().encode()))
    done = command("fedglm", "fit", "died ~ group", "--family", "binomial", "--federation", federation.file)
    assert (done.returncode, done.stdout) == (4, "")
    recorded = everything(wire) + done.stderr.encode() + caplog.text.encode()
    for marker in (b"MRN-", b"73737.1", b"\x0573737", struct.pack("<d", number), struct.pack("<d", 73737)):
        assert marker not in recorded


class Coordinator:
    """Drives a masked job by hand."""

    def __init__(self, federation, job_id="a" * 32):
        self.job = Job(job_id, MODEL, federation.participants, masked=True)
        self.sites = [federation.client(name) for name in federation.addresses]
        self.offers = [site.open(self.job).offer for site in self.sites]

    def agree(self):
        for site in self.sites:
            site.agree(self.job.id, TYPES, self.offers)
        return self

    def run(self, *rounds):
        """In the order of the ring, so that each site finds its predecessor's parcel waiting."""
        return [site.run(self.job.id, each) for site, each in zip(self.sites, rounds * 3, strict=False)][-1]


def scoring(*beta):
    return Scoring(DESIGN, Basis.plain(2), Task.INFORM, np.array(beta, dtype=float))


def test_sites_told_different_things_produce_nothing(federation):
    coordinator = Coordinator(federation.start()).agree()
    assert coordinator.run(Round(1, scoring(0, 0))).total.number("deviance") == pytest.approx(300 * np.log(2))
    with pytest.raises(RefusedError, match="told different things"):
        coordinator.run(Round(2, scoring(0, 0)), Round(2, scoring(0, 1e-300)), Round(2, scoring(0, 0)))


def test_a_round_is_never_repeated_and_the_same_request_gets_new_masks(federation, wire):
    coordinator = Coordinator(federation.start()).agree()
    for number in (1, 2):
        coordinator.run(Round(number, scoring(0, 0)))
    assert len({message.masked for method, _, message in wire if method == "Deliver"}) == 4
    with pytest.raises(MessageError, match="out of turn"):
        coordinator.run(Round(2, scoring(0, 0)))


@pytest.mark.parametrize("trick", ["key", "rules", "analyst's", "another site's", "another job's"])
def test_the_coordinator_cannot_substitute_an_offer(federation, trick):
    coordinator = Coordinator(federation.start(policy={}))

    def signed_by(credentials):
        return KeyExchange(coordinator.job, "analyst", credentials.signer, NO_RULES, ()).offer

    north, south, west = coordinator.offers
    forged = {
        "key": lambda: replace(north, key=signed_by(federation.analyst).key),
        "rules": lambda: replace(north, rules=NO_RULES),
        "analyst's": lambda: signed_by(federation.issue(Role.ANALYST, "north")),
        "another site's": lambda: south,
        "another job's": lambda: Coordinator(federation, "b" * 32).offers[0],
    }[trick]()
    with pytest.raises(RefusedError, match="offered for site north"):
        coordinator.sites[2].agree(coordinator.job.id, TYPES, [forged, south, west])


@pytest.mark.parametrize("skip", ["levels", "forged note", "survey", "scoring", "span"])
def test_the_checks_cannot_be_skipped(federation, skip):
    coordinator = Coordinator(federation.start(policy={})).agree()
    north, job_id = coordinator.sites[0], coordinator.job.id
    note = coordinator.run(Round(1, Check(Stage.CENSUS))).note
    call = {
        "levels": lambda: north.levels(job_id, b""),
        "forged note": lambda: north.levels(job_id, bytes(len(note))),
        "survey": lambda: north.run(job_id, Round(2, Survey(DESIGN), note=note)),
        "scoring": lambda: north.run(job_id, Round(2, scoring(0, 0), note=note)),
        "span": lambda: north.run(job_id, Round(2, Check(Stage.DESIGN, DESIGN, True), note=note)),
    }[skip]
    with pytest.raises(RefusedError, match=r"has not (passed|cleared)"):
        call()


def test_a_beta_that_concentrates_the_weights_is_withheld_and_then_refused(federation):
    rows = STUDY.assign(age=np.arange(len(STUDY)), died=np.arange(len(STUDY)) % 2)
    federation.start(split(rows), {})
    with Ring(SiteGroup([(each, federation.client(each.name)) for each in federation.participants])) as ring:
        ring.open(ring.new_job(MODEL, 0, masked=True))
        ring.agree(TYPES)
        ring.screen(Stage.DESIGN, DESIGN)
        assert ring.ask(scoring(-35, 0.5)).triangle.any()  # about 12 rows
        for _ in range(10):
            withheld = ring.ask(scoring(-700, 10))  # row 70 alone
            assert not withheld.triangle.any()
            assert not withheld.sums["score"].any()
        with pytest.raises(RefusedError, match="min_effective_rows"):
            ring.ask(scoring(-700, 10))


@pytest.mark.long
def test_two_jobs_at_once_cannot_differ_by_one_row(federation):
    federation.start(split(STUDY.assign(dose=STUDY.dose.mask(STUDY.index == 3))), {})

    def outcome(formula):
        try:
            return fit(formula, federation=federation.file).n
        except RefusedError as error:
            return "min_difference" in str(error) and "refused"

    with ThreadPoolExecutor(2) as pool:
        assert "refused" in list(pool.map(outcome, ["died ~ age", "died ~ dose"]))


def test_a_site_checks_the_columns_itself_and_never_reopens_a_job(federation):
    coordinator = Coordinator(federation.start(policy={}))
    north = coordinator.sites[0]
    north.close(coordinator.job.id)
    with pytest.raises(MessageError, match="opened before"):
        north.open(coordinator.job)
    federation.set_policy("north", {"allow": [{"analyst": "analyst", "dataset": "study", "columns": ["died"]}]})
    with pytest.raises(RefusedError, match="may not use `age`"):
        north.open(replace(coordinator.job, id="b" * 32))


def test_the_policy_is_checked_on_every_round(federation):
    coordinator = Coordinator(federation.start()).agree()
    coordinator.run(Round(1, scoring(0, 0)))
    federation.set_policy("north", {})
    with pytest.raises(RefusedError, match="became stricter"):
        coordinator.run(Round(2, scoring(0, 0)))


def test_an_adjustment_that_one_row_dominates_is_withheld(federation):
    """Under cloglog an event far up the tail has no weight and no score, but a huge term in the adjustment."""
    rows = STUDY.assign(age=np.minimum(np.arange(len(STUDY)), 148) + 9 * (STUDY.index == 149), died=1)
    design = Design(replace(MODEL, link="cloglog"), {}, {})
    federation.start(split(rows), {})
    with Ring(SiteGroup([(each, federation.client(each.name)) for each in federation.participants])) as ring:
        ring.open(ring.new_job(design.model, 0, masked=True))
        ring.agree(TYPES)
        ring.screen(Stage.DESIGN, design)
        for slope, released in ((0.01, True), (1.0, False)):
            anchor = Anchor(np.zeros(2), np.eye(2))
            request = Scoring(design, Basis.plain(2), Task.BOTH, np.array([-70 * slope, slope]), anchor, "mean")
            assert ring.ask(replace(request, task=Task.INFORM, anchor=None)).triangle.any()
            assert ring.ask(request).sums["adjustment"].any() == released

"""Seeded mutations of good input give a result or a FedGLMError, and nothing else. Each kind must see both."""

import random
from collections import Counter

import pytest
from google.protobuf.message import DecodeError

from fedglm._formula.analyses.models import compile_formula
from fedglm._formula.scope import Scope
from fedglm_common.errors import FedGLMError
from fedglm_common.ring.summary import Summary
from fedglm_common.settings.reading import Reading
from fedglm_common.wire import jobs, rounds
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.snapshot import take_snapshot
from fedglm_site.data.sources import open_source
from fedglm_site.data.spool import Staging
from tests.common.test_wire import ANCHOR, FORMULA, JOB, MODEL, REQUEST

pytestmark = pytest.mark.long


def outcomes(good, pieces, attempt, count):
    generator, seen = random.Random(0), Counter()
    for _ in range(count):
        content = good
        for _ in range(generator.randint(1, 4)):
            start = generator.randrange(len(content) + 1)
            piece = generator.choice([*pieces, content[:0], content[start // 2 : start]])
            content = content[:start] + piece + content[start + generator.choice([0, 1, len(piece), 5]) :]
        try:
            attempt(content)
            seen["read"] += 1
        except FedGLMError:
            seen["refused"] += 1
    return set(seen)


def test_the_formula_parser():
    pieces = [
        *"+-*/:^~()[],=!&|<>`'\". 01\0\né²",
        "%in%",
        "1e999",
        "C(",
        "I(",
        "ref=",
        "merge=",
        "keep=",
        "scale(",
        "x",
        "TRUE",
    ]
    columns = {"site": ["y", "n", "x", "g", "t"]}
    seen = outcomes(FORMULA, pieces, lambda text: compile_formula(text, Scope(columns), "binomial", "logit"), 8000)
    assert seen == {"read", "refused"}


def test_the_format_sniffer(tmp_path):
    good = b'title\n\ny;x;d;g\n1;1.234,5;14.03.2024;"a;b"\n0;2,5;01.04.2024 10:30;c\n1;NA;;d\n'
    pieces = [bytes([byte]) for byte in b';,\t|"\r\n\0 .9\xff\xe9'] + [
        b"\xff\xfe",
        b"\x1f\x8b",
        b"PK\x03\x04",
        b"sep=",
        b"1e999",
    ]

    def read(content):
        (tmp_path / "a.csv").write_bytes(content)
        dataset = Dataset(open_source(tmp_path / "a.csv", Reading()), Reading())
        snapshot = take_snapshot(dataset, list(dict.fromkeys(dataset.columns())) or ["y"], Staging(), lambda: None)
        assert all(cells.content() for cells in snapshot.cells.values())
        snapshot.close()

    assert outcomes(good, pieces, read, 1500) == {"read", "refused"}


@pytest.mark.parametrize(
    ("message", "decode"),
    [
        (jobs.encode_job(JOB), jobs.decode_job),
        (rounds.encode_request(REQUEST), lambda message: rounds.decode_request(message, MODEL).layout),
        (rounds.encode_summary(Summary(ANCHOR.inverse, {"score": ANCHOR.beta})), rounds.decode_summary),
    ],
    ids=["job", "request", "summary"],
)
def test_the_wire_converters(message, decode):
    def read(content):
        try:
            parsed = type(message).FromString(content)
        except DecodeError:  # the server turns this one into an error of ours
            return
        decode(parsed)

    pieces = [bytes([byte]) for byte in (0, 1, 2, 3, 8, 10, 18, 26, 97, 127, 240, 255)]
    assert outcomes(message.SerializeToString(deterministic=True), pieces, read, 15000) == {"read", "refused"}

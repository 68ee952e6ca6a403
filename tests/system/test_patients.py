"""With a `patient` column the rules count patients, and the column itself never leaves."""

import numpy as np
import pandas as pd
import pytest

import fedglm
from fedglm_common.errors import DataError, FedGLMError
from tests.patients import NAMES, refusal, requests, run
from tests.support import column, fit

pytestmark = pytest.mark.long

RNG = np.random.default_rng(4)
WHO = np.repeat(np.arange(60), 10)
#: Ten visits of each patient. Patient 0 has a ward alone, and patients 1 and 2 share one.
VISITS = pd.DataFrame(
    {
        "mrn": [f"MRN-{k:04}-X" for k in WHO],
        "k": WHO,
        "hiv": RNG.integers(0, 2, 600),
        "cd4": RNG.normal(600, 100, 600).round(),
        "ward": np.select([WHO == 0, WHO < 3, WHO % 2 == 0], ["alone", "pair", "even"], "odd"),
        "lab": np.where(WHO == 7, np.nan, RNG.normal(size=600)),
    }
)


def start(federation, patient="mrn", rows=VISITS):
    federation.prepare([rows[rows.k % 3 == k] for k in range(3)], {})
    for name in NAMES:
        federation.configure(
            name, datasets={"study": {"path": f"{name}.csv", **({"patient": patient} if patient else {})}}
        )
        federation.resume(name)
    return federation


@pytest.mark.parametrize(
    ("rule", "asked", "options"),
    [
        ("min_count", "hiv ~ ward", {}),
        ("min_count", "hiv ~ I(k < 2)", {}),
        ("min_count", "I(k >= 2) ~ cd4", {}),
        ("min_rows", "hiv ~ cd4", {"subset": "k < 9"}),
        ("max_leverage", "hiv ~ I(k < 30) + I(k < 31)", {}),
        ("max_level_share", "cd4 ~ C(k)", {}),
    ],
    ids=str,
)
def test_ten_visits_are_not_ten_patients(federation, tmp_path, rule, asked, options):
    assert f"`{rule}`" in refusal(start(federation), asked, **options)
    with type(federation)(tmp_path / "by rows") as by_rows:
        assert run(start(by_rows, patient=None), asked, **options).n


def test_a_difference_of_one_patients_visits(federation):
    result = run(start(federation), "hiv ~ cd4 + I(k < 3)")
    assert column(result) == pytest.approx(column(fit("hiv ~ cd4 + I(k < 3)", VISITS, method="ml")), abs=1e-4)
    assert list(requests(refusal(federation, "hiv ~ cd4 + lab"))) == ["south"]
    assert federation.requests("south")[0].words.startswith("A risk to 1 of your patients")
    assert run(federation, "hiv ~ cd4 + lab", widen=True).widened


def test_tables_flows_and_descriptions_withhold_by_patients(federation):
    table = run(start(federation), ["ward", "lab", "I(k == 9)"], subset=["k != 20", "k < 50"])
    counts = {(row["variable"], row["level"]): row["count"] for row in table.rows}
    assert counts["I(k == 9)", "1"] is None
    assert not {"alone", "pair"} & {level for _, level in counts}
    assert [row["missing"] for row in table.rows if row["variable"] == "lab"] == [None]
    assert table.flow["remaining"] == [600, 490]
    assert "alone" not in str(fedglm.describe(federation=federation.file))


def test_the_column_is_never_granted_and_is_kept_only_as_a_hash(federation, wire):
    run(start(federation), "hiv ~ cd4")
    assert "mrn" not in federation.client("north").describe("study").columns
    for options in ({"asked": "hiv ~ C(MRN)"}, {"asked": "hiv ~ cd4", "subset": "mrn != 'x'"}):
        with pytest.raises(FedGLMError, match="no column"):
            run(federation, **options)
    assert "these are 20 patients" in federation.custodian("north", "check")
    kept = [path.read_bytes() for path in (federation.folder / "north-state").rglob("*.*")]
    sent = [each if isinstance(each, bytes) else each.SerializeToString() for *_, each in wire]
    assert not any(b"MRN-" in content for content in kept + sent)


def test_a_row_with_no_patient_is_a_fault(federation):
    start(federation, rows=VISITS.assign(mrn=VISITS.mrn.mask(VISITS.index == 5)))
    with pytest.raises(DataError, match="Site north: The site's `patient` column is empty in some rows"):
        run(federation, "hiv ~ cd4")

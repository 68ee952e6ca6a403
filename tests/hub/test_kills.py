import pytest

from tests.hub_kills import run_kills


@pytest.mark.long
def test_killing_the_hub_loses_no_job_and_gives_no_wrong_result(tmp_path):
    assert run_kills(tmp_path, range(4))["during"] >= 1

"""Robust errors for the repeated rows of a patient, against sandwich::vcovCL."""

import numpy as np
import pytest

from fedglm_common.errors import DataError, OptionError
from tests.groups import IN_R, VISITS, assert_like_r, case_id, hospitals
from tests.support import column, fit


@pytest.mark.parametrize("case", IN_R["clusters"], ids=case_id)
def test_the_errors_are_those_of_vcovcl(case):
    result = fit(case["formula"], hospitals(), **case["options"])
    assert_like_r(result, case, 1e-6)
    assert (result.cluster, result.clusters) == ("id", 150)


@pytest.mark.parametrize("case", IN_R["of_classes"], ids=case_id)
def test_families_of_classes_have_them_too(case):
    assert_like_r(fit(case["formula"], hospitals(), cluster="id", **case["options"]), case, 1e-6, case["clustered"])


@pytest.mark.parametrize("family", ["poisson", "cumulative"])
def test_clusters_of_one_row_give_hc0_but_for_their_factor(family):
    rows = hospitals(VISITS.assign(row=range(len(VISITS))))
    clustered = fit("grade ~ arm + x + cluster(row)", rows, family, ring="masked")
    plain = fit("grade ~ arm + x", rows, family, covariance="hc0")
    factor = np.sqrt(len(VISITS) / (len(VISITS) - 1))
    np.testing.assert_allclose(column(clustered, "std_error"), factor * column(plain, "std_error"))


def test_the_clusters_may_be_an_expression():
    assert fit("sick ~ x", [VISITS], cluster="interaction(hospital, id)").clusters == 150


def test_too_few_clusters_and_other_covariances():
    assert "from 6 clusters are usually too small" in fit("sick ~ x", hospitals(), cluster="hospital").warnings[0]
    with pytest.raises(DataError, match="has one cluster"):
        fit("sick ~ x", hospitals()[:1], cluster="hospital")
    with pytest.raises(OptionError, match="Leave out the covariance `hc3`"):
        fit("sick ~ x", hospitals(), cluster="id", covariance="hc3")

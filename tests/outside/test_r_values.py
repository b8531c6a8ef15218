from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.support import SAMPLES, column, fit, row

LINES = Path(__file__).with_name("r_values.csv").read_text().splitlines()[1:]
VALUES = {name: list(map(float, rest)) for name, *rest in (line.split(",") for line in LINES)}
DATA, FORMULA = SAMPLES / "produc.csv", "log(gsp) ~ log(pcap) + log(emp) + unemp"


@pytest.mark.parametrize("vcov", ["iid", "hc0", "hc1", "cr0", "cr1g", "cr1", "cr2"])
def test_standard_errors(vcov):
    model = fit(DATA, formula=FORMULA, cluster="region", vcov=vcov)
    assert_allclose(column(model, "estimate"), VALUES["estimate"], rtol=1e-9)
    assert_allclose(column(model, "std_error"), VALUES[vcov], rtol=1e-8)


def test_satterthwaite_and_htz():
    joint = [["log(pcap) = 0", "unemp = 0"]]
    model = fit(DATA, formula=FORMULA, cluster="region", vcov="cr2", tests=joint)
    assert_allclose(column(model, "df"), VALUES["cr2_df"], rtol=1e-8)
    test = row(model, "wald")
    assert_allclose([test["df_denom"], test["p_value"]], VALUES["htz"], rtol=1e-8)


def test_two_way():
    model = fit(DATA, formula=FORMULA, cluster=["state", "year"], vcov="cr0")
    assert_allclose(column(model, "std_error"), VALUES["two_way_cr0"], rtol=1e-8)
    assert model["n_clusters"] == 17

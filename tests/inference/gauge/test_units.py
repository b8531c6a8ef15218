"""A term that few periods, or few clusters of a further way, identify is named in a warning."""

import numpy as np
import polars as pl
import pytest

from tests.support import column, fit

FIRM, MONTH = pl.col("firm"), pl.col("month")


def panel(seed=0, firms=32, months=60):
    random, count = np.random.default_rng(seed), firms * months
    return pl.DataFrame(
        {
            "firm": np.repeat(np.arange(firms), months),
            "month": np.tile(np.arange(months), firms),
            "x": random.normal(size=count),
            "y": random.normal(size=count),
            "count": random.poisson(2, count),
            "binary": random.integers(0, 2, count),
        }
    ).with_columns(
        shock=1.0 * ((FIRM % 2 == 0) & (MONTH == 30)),
        brief=1.0 * ((FIRM % 2 == 0) & MONTH.is_between(20, 23)),
        after=1.0 * ((FIRM % 2 == 0) & (MONTH >= 30)),
        event=pl.when((FIRM % 2 == 0) & (MONTH >= 30)).then(MONTH).otherwise(0),
        alone=1.0 * ((FIRM == 3) & (MONTH == 30)),
    )


DATA = panel()
DK = {"vcov": "dk", "time": "month"}


def named(model, *codes):
    found = [w for w in model["warnings"] if w["code"] in (codes or ["few_periods"])]
    return {term for warning in found for term in warning.get("terms", ())}


@pytest.mark.parametrize(
    "keys",
    [
        {"formula": "y ~ x + shock + brief + after | firm + month"},
        {"formula": "y ~ x + shock + brief + after", "weights": "count + 1"},
        {"formula": "binary ~ x + shock + brief + after", "model": "logit"},
        {"formula": "count ~ x + shock + brief + after | firm + month", "model": "poisson"},
    ],
)
def test_dk_names_the_terms_of_few_periods_and_no_others(keys):
    assert named(fit(DATA, **DK, **keys)) == {"shock", "brief"}


def test_a_model_without_regressors():
    loglik = "-(y - a - b*x - c*shock)^2 / 2"
    model = fit(DATA, model="mle", loglik=loglik, parameters={"a": 0, "b": 0, "c": 0}, **DK)
    assert named(model) == {"c"}


def test_the_errors_that_are_warned_of_are_too_small():
    keys = {"formula": "y ~ x + shock + after | firm + month", "time": "month"}
    model = fit(DATA, vcov=["dk", "iid"], **keys)
    x, shock, after = column(model, "std_error", "dk") / column(model, "std_error", "iid")
    assert shock < 0.4 < 0.7 < min(x, after)


def test_an_average_of_an_event_studys_terms_misses_all_their_periods():
    total = " + ".join(f"C(event)[T.{month}]" for month in range(30, 60))
    tests = [{"name": "sum", "hypothesis": f"{total} = 0"}, {"name": "x", "hypothesis": "x = 0"}]
    model = fit(DATA, formula="y ~ x + C(event) | firm + month", tests=tests, **DK)
    (message,) = [w["message"] for w in model["warnings"] if w["code"] == "few_periods"]
    assert "the test 'sum'" in message
    assert "the test 'x'" not in message
    assert len(named(model)) == 30


def test_a_contrast_that_skips_a_base_of_one_period_is_sound():
    data = DATA.with_columns(era=(MONTH + 29) // 30)
    tests = [{"name": "eras", "hypothesis": "C(era)[T.1] = C(era)[T.2]"}]
    model = fit(data, formula="y ~ C(era)", tests=tests, **DK)
    assert len(named(model)) == 2
    assert not any(
        "'eras'" in w["message"] for w in model["warnings"] if w["code"] == "few_periods"
    )


def test_hac_names_a_term_of_one_clusters_one_period():
    model = fit(DATA, formula="y ~ x + shock + alone", cluster="firm", vcov="hac", time="month")
    assert named(model) == {"alone"}


@pytest.mark.parametrize("ways", [["firm", "month"], ["firm", "count", "month"]])
def test_a_term_of_one_cluster_of_a_further_way(ways):
    """Few months put the whole model in doubt, which must not hide the worse fault."""
    model = fit(DATA.filter(MONTH.is_between(20, 39)), formula="y ~ x + shock", cluster=ways)
    assert named(model, "few_clusters_for_test") == {"shock"}


def test_a_term_of_one_row_under_robust_errors():
    model = fit(DATA, formula="y ~ x + shock + alone", vcov="hc1")
    assert named(model, "few_effective_clusters") == {"alone"}


@pytest.mark.parametrize(
    "keys", [{}, {"weights": "binary + 1"}, {"diagnostics": "brief"}, {"model": "poisson"}]
)
def test_absorbed_pairs_are_judged_as_their_dummies_are(keys):
    data = panel(firms=60, months=10).with_columns(pair=FIRM // 2, treated=FIRM % 2)
    keys = keys | {"cluster": "firm", "output": {"keep": "treated"}}
    absorbed = fit(data, formula="count ~ treated + x | pair", **keys)
    written = fit(data, formula="count ~ treated + x + C(pair)", **keys)
    assert named(absorbed, "few_clusters_for_test") == {"treated"}
    assert absorbed["warnings"] == written["warnings"]
    expected = written["coefficients"][1]["corrected"]
    assert absorbed["coefficients"][0]["corrected"] == pytest.approx(expected)


def test_pairs_take_half_of_the_variance_however_many_they_are():
    data = panel(firms=1000, months=10).with_columns(pair=FIRM // 2, treated=FIRM % 2)
    model = fit(data, formula="y ~ treated + x | pair", cluster="firm")
    assert named(model, "few_clusters_for_test") == {"treated"}
    # With equal clusters and no covariate, clustering by pair is right.
    by_pair = fit(data, formula="y ~ treated | pair", cluster="pair")["coefficients"][0]
    corrected = model["coefficients"][0]["corrected"]
    width = corrected["conf_high"] - corrected["conf_low"]
    assert width == pytest.approx(by_pair["conf_high"] - by_pair["conf_low"], rel=0.01)


@pytest.mark.parametrize(("treated", "corrected"), [(1, False), (4, True), (40, None)])
def test_the_units_of_conley_are_places_and_not_their_rows(treated, corrected):
    random, g = np.random.default_rng(0), np.arange(80).repeat(8)
    latitude, longitude = np.array(np.divmod(g, 9)) * 3.0
    y = random.normal(size=80)[g] + random.normal(size=len(g))
    data = pl.DataFrame({"g": g, "lat": latitude, "lon": longitude, "y": y, "x": 1 * (g < treated)})
    near = {"latitude": "lat", "longitude": "lon", "km": 50}
    model = fit(data, formula="y ~ x", vcov="conley", conley=near)
    slope = model["coefficients"][1]
    assert bool(model["warnings"]) == (corrected is not None)
    assert ("corrected" in slope) == bool(corrected)
    if corrected:  # the places lie far apart, so they are clusters
        exact = fit(data, formula="y ~ x", cluster="g", vcov="cr2")["coefficients"][1]
        assert slope["corrected"]["conf_low"] == pytest.approx(exact["conf_low"], rel=0.1)

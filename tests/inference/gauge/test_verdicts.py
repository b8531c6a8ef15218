"""The warnings about the size of the very tests that a model reports."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

import clusterinf
from clusterinf.cli import main
from clusterinf.inference.gauge import units
from clusterinf.inference.gauge.law import Law, two_step_inflation
from clusterinf.inference.gauge.spread import Spread, read
from tests.support import ROOT, codes, fit, survey

LEADS = [f"lead{j}" for j in range(9)]
EVENTS = {"formula": f"y ~ {' + '.join(LEADS)} | g + t", "cluster": "g"}
JOINT = {"hypothesis": [f"{lead} = 0" for lead in LEADS]}
HAC = {"formula": "y ~ x", "cluster": "g", "time": "t", "vcov": "hac"}


def panel(count, periods, rho, seed=0):
    random, steps = np.random.default_rng(seed), np.arange(periods)
    root = np.linalg.cholesky(rho ** np.abs(steps - steps[:, None]))
    g, t = np.divmod(np.arange(count * periods), periods)
    x, y = (random.standard_normal((2, count, periods)) @ root.T).reshape(2, -1)
    leads = {name: 1.0 * ((g < 14) & (t == j)) for j, name in enumerate(LEADS)}
    return pl.DataFrame({"g": g, "t": t, "x": x, "y": y, **leads})


def message(model, code):
    (found,) = [warning["message"] for warning in model["warnings"] if warning["code"] == code]
    return found


def test_the_implied_size_is_that_of_a_simulated_joint_test():
    random, shares = np.random.default_rng(0), np.repeat([4.0, 1.0], [12, 28])
    scores = random.standard_normal((4000, 40, 5)) * np.sqrt(shares)[:, None]
    h = scores.sum(axis=1)
    scores -= h[:, None] * (shares / shares.sum())[:, None]
    w = np.vecdot(h, np.linalg.solve(scores.swapaxes(1, 2) @ scores, h[..., None])[..., 0])
    ones, matrices = np.ones(40), shares[:, None, None] * np.eye(5)
    reading = read(Spread(np.arange(40), scores[0], matrices, shares / shares.sum(), ones, ones))
    eta = shares.sum() ** 2 / (shares @ shares)
    assert (reading.df, reading.kept) == pytest.approx((eta - 1, 1 - 1 / eta))
    assert Law(5, eta - 1, eta / (eta - 1)).tail(13) == pytest.approx(np.mean(w > 13), abs=0.025)


def test_the_two_step_inflation_is_that_of_simulated_moments():
    moments = np.random.default_rng(0).standard_normal((4000, 30, 8))
    centred = moments - moments.mean(axis=1, keepdims=True)
    weight = np.linalg.inv(centred.swapaxes(1, 2) @ centred)[:, 0]
    estimates = np.vecdot(weight, moments.sum(axis=1)) / weight[:, 0]
    ratio = np.mean(estimates**2) / np.mean(30 / 29 / weight[:, 0])
    assert two_step_inflation(7, 30) == pytest.approx(ratio, rel=0.07)


@pytest.mark.parametrize("vcov", ["cr1", "cr3"])
def test_many_restrictions_warn_until_the_advice_is_followed(vcov):
    data = panel(40, 13, 0.5)
    advice = message(fit(data, **EVENTS, vcov=vcov, tests=[JOINT]), "few_clusters_for_joint_test")
    assert "corrected" in advice
    assert not codes(fit(data, **EVENTS, vcov=[vcov, "cr2"], tests=[JOINT]))
    assert not codes(fit(data, **EVENTS, vcov=vcov, tests=[JOINT | {"bootstrap": {"reps": 99}}]))


def test_a_bias_is_warned_of_whichever_side_the_null_lies_on():
    random, g = np.random.default_rng(0), np.arange(60).repeat(5)
    z, error, noise = random.standard_normal((8, 60)), *random.standard_normal((2, 60))
    columns = {f"z{j}": own[g] for j, own in enumerate(z)}
    x = (0.4 * z.sum(axis=0) + 0.7 * error + 0.7 * noise)[g]
    data = pl.DataFrame({"g": g, "x": x, "y": error[g], **columns})
    keys = {"formula": f"y ~ 1 | x ~ {' + '.join(columns)}", "cluster": "g"}
    slope = fit(data, **keys)["coefficients"][-1]

    def doubted(errors):
        null = slope["estimate"] - errors * slope["std_error"]
        model = fit(data, **keys, tests=[{"name": "own", "hypothesis": f"x = {null}"}])
        return any("the test 'own'" in warning["message"] for warning in model["warnings"])

    assert all(map(doubted, (-2.5, 0, 2.5)))
    assert "corrected" not in slope


def test_many_moments():
    data, names = survey(45), [f"i{j}" for j in range(12)]
    noise = np.random.default_rng(0).standard_normal((12, data.height))
    data = data.with_columns(**dict(zip(names, noise + data["z1"].to_numpy(), strict=True)))
    keys = {"formula": f"y ~ 1 | d ~ {' + '.join(names)}", "cluster": "g"}
    assert {"few_clusters_for_moments", "few_clusters_for_j_test"} <= codes(
        fit(data, model="gmm", **keys)
    )
    assert "few_clusters_for_moments" not in codes(fit(data, model="gmm", gmm={"steps": 1}, **keys))


def test_skewed_clusters_matter_only_under_a_lopsided_regressor():
    data = survey(60).with_columns(y=pl.col("z1") / 4 + 3 * (pl.col("g") % 16 == 15))
    lopsided, even = (fit(data, formula=f"y ~ I(1 * (g < {n}))", cluster="g") for n in (10, 30))
    assert "skewed" in message(lopsided, "few_clusters_for_test")
    assert "few_clusters_for_test" not in codes(even)


def test_a_log_link_leaves_some_of_a_long_tail():
    data = survey(60).with_columns(y=(pl.col("z1") / 4 + 3 * (pl.col("g") % 16 == 15)).exp())
    lopsided, even = (
        fit(data, model="poisson", formula=f"y ~ I(1 * (g >= {n}))", cluster="g") for n in (12, 32)
    )
    assert "skewed" in message(lopsided, "few_clusters_for_test")
    assert not any("skewed" in warning["message"] for warning in even["warnings"])


def test_few_treated_clusters_of_the_second_kind():
    keys = {"formula": "y ~ I(1 * (t < 3))", "cluster": ["g", "t"]}
    assert "corrected" in message(fit(panel(35, 35, 0), **keys), "few_clusters_for_test")


def test_every_way_of_clustering_is_counted():
    data = panel(35, 35, 0).with_columns(third=(pl.col("g") + pl.col("t")) % 6)
    assert "'third'" in message(
        fit(data, formula="y ~ x", cluster=["g", "t", "third"]), "few_clusters"
    )


@pytest.mark.parametrize("seed", range(3))
def test_too_few_lags(seed):
    persistent = panel(35, 30, 0.95, seed)
    model, by_cr2 = (fit(persistent, **HAC | {"vcov": name}) for name in ("hac", "cr2"))
    assert "corrected" in message(model, "too_few_lags")
    corrected = model["coefficients"][1]["corrected"]
    assert corrected["p_value"] == pytest.approx(by_cr2["coefficients"][1]["p_value"])
    assert "too_few_lags" not in codes(fit(persistent, **HAC | {"vcov": ["hac", "cr1"]}))
    assert not codes(fit(panel(35, 30, 0.2, seed), **HAC))


def test_dk_needs_periods_and_lags():
    keys = HAC | {"vcov": "dk", "cluster": None}
    assert "few_periods" in codes(fit(panel(20, 12, 0), **keys))
    assert "too_few_lags" in codes(fit(panel(2, 400, 0.95), **keys))
    assert not codes(fit(panel(2, 400, 0), **keys))


def test_the_corrected_error_of_dk_is_that_of_the_autoregression():
    rows = [
        fit(panel(1, 500, 0.9, seed), **HAC | {"vcov": "dk", "cluster": None})["coefficients"][1]
        for seed in range(8)
    ]
    true = ((1 + 0.81) / (1 - 0.81) / 500) ** 0.5
    found = [each["corrected"] for each in rows]
    errors = [(c["conf_high"] - c["conf_low"]) / 2 / stats.t.ppf(0.975, c["df"]) for c in found]
    assert np.mean(errors) == pytest.approx(true, rel=0.15)
    assert np.mean([each["std_error"] for each in rows]) < 0.75 * true


def test_the_passes_for_lags_do_not_follow_the_terms(monkeypatch):
    cells, summed = [], units.cell_sums
    monkeypatch.setattr(units, "cell_sums", lambda *given: cells.append(given) or summed(*given))
    keys = HAC | {"vcov": "dk", "cluster": None, "formula": "y ~ x + C(g)"}
    assert len(fit(panel(8, 1200, 0), **keys | {"lags": 1})["coefficients"]) == 9
    assert len(cells) == 2  # for the effective units, and for the periods' means


def test_each_covariance_over_time_is_judged_by_itself():
    data = panel(35, 60, 0.95)
    both = fit(data, **HAC | {"vcov": ["hac", "dk"]})["coefficients"]
    alone = [row for v in ("hac", "dk") for row in fit(data, **HAC | {"vcov": v})["coefficients"]]
    assert both == alone


def test_an_intercept_is_corrected_without_a_warning():
    """It is the mean of four clusters, and the table shows no other term."""
    keys = {"formula": "y ~ x1 + I(1 * (g > 3))", "cluster": "g"}
    keys["output"] = {"keep": ["Intercept", "x1"]}
    model, by_cr2 = (fit(survey(60), **keys, vcov=name) for name in ("cr1", "cr2"))
    assert not codes(model)
    corrected, exact = model["coefficients"][0]["corrected"], by_cr2["coefficients"][0]
    assert corrected["p_value"] == pytest.approx(exact["p_value"], abs=0.02)
    assert corrected["df"] < 4


def test_a_first_stage_is_corrected_as_its_own_regression_is():
    keys = {"cluster": "g", "derive": {"offered": "1 * (g < 7)"}}
    model = fit(survey(60), formula="y ~ 1 | d ~ offered", **keys)
    own = fit(survey(60), formula="d ~ offered", **keys)["coefficients"][1]
    assert model["first_stages"]["d"][1]["corrected"] == pytest.approx(own["corrected"])


def test_no_advice_that_the_spec_follows():
    keys = {"formula": "y ~ x1", "cluster": "g"}
    assert "Rely on the corrected" in message(fit(survey(), **keys), "few_clusters")
    followed = message(fit(survey(), **keys, vcov="cr2", bootstrap={"reps": 99}), "few_clusters")
    assert "results of cr2 and the bootstrap" in followed
    keys |= {"derive": {"x1": "1 * (g == 3)"}, "formula": "y ~ x1 + x2"}
    model = fit(survey(), **keys, tests=[{"hypothesis": "x1 = 0", "permutation": "x1"}])
    (warning,) = [w for w in model["warnings"] if w["code"] == "one_treated_cluster"]
    assert warning["terms"] == ["x1"]
    assert "Rely on randomisation" in warning["message"]


def test_no_warning_about_hidden_terms():
    keys = {"formula": "y ~ x1 + I(1 * (g == 0))", "cluster": "g", "vcov": "cr3"}
    keys["bootstrap"] = {"reps": 99, "variant": 33}
    assert {"cluster_not_droppable", "test_not_computable"} <= codes(fit(survey(60), **keys))
    assert not codes(fit(survey(60), **keys, output={"keep": "x1"}))


@pytest.mark.parametrize(
    "use",
    [
        {"estimates": {"percent": "100 * (exp(one) - 1)"}},
        {"margins": "one"},
        {"compare": [{"models": "main", "terms": "one"}]},
    ],
)
def test_a_hidden_term_keeps_its_warning_where_a_result_uses_it(use):
    keys = {"formula": "~ x1 + one", "outcomes": ["y", "d"], "derive": {"one": "1 * (g == 0)"}}
    keys |= {"cluster": "g", "output": {"keep": "x1"}}
    assert "one_treated_cluster" not in codes(fit(survey(60), **keys))
    assert "one_treated_cluster" in codes(fit(survey(60), **keys, **use))


def test_an_estimate_is_looked_at_as_a_test_is():
    model = fit(panel(35, 30, 0.95), **HAC, estimates={"twice": "2 * x"})
    assert "the estimate 'twice'" in message(model, "too_few_lags")


def test_the_first_example_has_no_warning():
    assert not codes(clusterinf.run(ROOT / "configs/ols.yaml")["models"][0])


def test_a_short_persistent_series_is_named_and_not_corrected(tmp_path):
    keys = {"formula": "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp", "vcov": "dk"}
    keys |= {"data": str(ROOT / "sample_data/produc.csv"), "time": "year"}
    keys["tests"] = [{"name": "both", "hypothesis": ["log(pcap) = 0", "unemp = 0"]}]
    keys["output"] = {"corrected": True}
    (model,) = clusterinf.run(keys)["models"]
    for row in (model["coefficients"][1], model["tests"][0]):
        assert row["no_correction"] and "corrected" not in row
    assert "'both'" in message(model, "too_few_lags")
    (spec := tmp_path / "spec.yaml").write_text(json.dumps(keys))
    assert main(["run", str(spec), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    note = (tmp_path / "out/table.tex").read_text().partition("In doubt, with no correction:")[2]
    assert "log(pcap)" in note and "both" in note


def test_small_and_uneven_domains_are_one_warning():
    keys = {"model": "mean", "variables": ["HI_CHOL"], "over": ["race", "agecat"]}
    keys |= {"cluster": "SDMVSTRA:SDMVPSU", "weights": "WTMEC2YR", "survey": {"strata": "SDMVSTRA"}}
    model = fit(pl.read_csv(ROOT / "sample_data/nhanes.csv"), **keys)
    assert "Merge domains. The sampling units that" in message(model, "domain_in_few_units")


def test_few_treated_clusters_are_not_sent_to_cr3():
    model = fit(survey(60), formula="y ~ I(1 * (g < 4))", cluster="g", vcov="cr3")
    assert "Rely on the corrected" in message(model, "few_treated_clusters")

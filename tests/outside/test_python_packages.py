import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose

from tests.support import column, fit, matrix, row, survey

DATA = survey(40)
X, G = matrix(DATA, "1", "x1", "x2"), DATA["g"].to_numpy()
CR0 = {"cov_type": "cluster", "cov_kwds": {"groups": G, "use_correction": False}}
IV = "y ~ x1 | d ~ z1 + z2 + z3"
IV_ARRAYS = (
    matrix(DATA, "y"),
    matrix(DATA, "1", "x1"),
    matrix(DATA, "d"),
    matrix(DATA, "z1", "z2", "z3"),
)


def assert_agrees(model, estimates, errors, rtol=1e-7):
    assert_allclose(column(model, "estimate"), estimates, rtol=rtol)
    assert_allclose(column(model, "std_error"), errors, rtol=rtol)


def test_weighted_least_squares_with_t_tests():
    theirs = sm.WLS(matrix(DATA, "y"), X, DATA["w"].to_numpy()).fit(
        cov_type="cluster", cov_kwds={"groups": G}, use_t=True
    )
    tests = [["x1 = 0.5", "x2 = -0.2"]]
    model = fit(DATA, formula="y ~ x1 + x2", weights="w", cluster="g", level=0.9, tests=tests)
    assert_agrees(model, theirs.params, theirs.bse)
    assert_allclose(column(model, "p_value"), theirs.pvalues, rtol=1e-7)
    assert_allclose(column(model, "conf_low"), theirs.conf_int(0.1)[:, 0], rtol=1e-7)
    assert_allclose(row(model, "wald")["p_value"], theirs.f_test("x1 = 0.5, x2 = -0.2").pvalue)


def test_longley_to_the_digits_that_nist_certifies():
    frame = sm.datasets.longley.load_pandas().data
    model = fit(frame, formula="TOTEMP ~ GNPDEFL + GNP + UNEMP + ARMED + POP + YEAR", vcov="iid")
    assert_allclose(
        column(model, "estimate")[:2], [-3482258.63459582, 15.0618722713733], rtol=1e-10
    )
    assert_allclose(
        column(model, "std_error")[:2], [890420.383607373, 84.9149257747669], rtol=1e-10
    )


@pytest.mark.parametrize(
    ("name", "outcome", "family"),
    [
        ("logit", "binary", sm.Logit),
        ("probit", "binary", sm.Probit),
        ("poisson", "count", sm.Poisson),
    ],
)
def test_likelihoods_with_an_offset(name, outcome, family):
    theirs = family(DATA[outcome].to_numpy(), X, offset=DATA["z1"].to_numpy() / 5)
    found, classical = theirs.fit(disp=0, **CR0), theirs.fit(disp=0)
    keys = {"model": name, "formula": f"{outcome} ~ x1 + x2", "offset": "z1 / 5", "cluster": "g"}
    model = fit(DATA, vcov="cr0", **keys)
    assert_agrees(model, found.params, found.bse)
    assert_allclose(model["diagnostics"]["log_likelihood"], found.llf)
    assert_agrees(fit(DATA, vcov="iid", **keys), classical.params, classical.bse)


@pytest.mark.parametrize(
    ("name", "family"), [("logit", sm.families.Binomial), ("poisson", sm.families.Poisson)]
)
def test_fractional_outcomes_with_weights(name, family):
    data = DATA.with_columns(share=1 / (1 + (-pl.col("y")).exp()))
    glm = sm.GLM(data["share"].to_numpy(), X, family(), var_weights=data["w"].to_numpy())
    estimates = glm.fit(tol=1e-13).params
    sums = np.array([glm.score_obs(estimates)[g == G].sum(axis=0) for g in range(40)])
    influence = sums @ np.linalg.inv(glm.hessian(estimates))
    model = fit(data, model=name, formula="share ~ x1 + x2", weights="w", cluster="g", vcov="cr0")
    assert_agrees(model, estimates, np.linalg.norm(influence, axis=0))


def test_negative_binomial_by_mle():
    data = DATA.with_columns(count=pl.col("count") * (1 + pl.col("binary")))
    family = sm.NegativeBinomial(data["count"].to_numpy(), X[:, :2])
    theirs = family.fit(family.fit(disp=0).params, method="newton", disp=0, **CR0)
    mean = "exp(b0 + b1 * x1)"
    loglik = (
        "lgamma(count + 1/a) - lgamma(1/a) - lgamma(count + 1)"
        f" + count * log(a * {mean}) - (count + 1/a) * log1p(a * {mean})"
    )
    start = {"b0": 0, "b1": 0, "a": 1}
    model = fit(data, model="mle", loglik=loglik, parameters=start, cluster="g", vcov="cr0")
    assert_agrees(model, theirs.params, theirs.bse, 1e-6)


def test_two_stage_least_squares():
    theirs = IV2SLS(*IV_ARRAYS, weights=matrix(DATA, "w")).fit(
        cov_type="clustered", clusters=G, debiased=True
    )
    model = fit(DATA, model="iv", formula=IV, weights="w", cluster="g")
    assert_agrees(model, theirs.params, theirs.std_errors)
    first = sm.WLS(IV_ARRAYS[2], np.hstack([IV_ARRAYS[1], IV_ARRAYS[3]]), DATA["w"].to_numpy())
    strength = first.fit(cov_type="cluster", cov_kwds={"groups": G}).f_test(np.eye(5)[2:]).fvalue
    assert_allclose(row(model, "first_stage")["statistic"], strength)


@pytest.mark.parametrize("center", [True, False])
def test_two_step_gmm_and_j(center):
    theirs = IVGMM(*IV_ARRAYS, weight_type="clustered", clusters=G, center=center).fit(iter_limit=2)
    model = fit(DATA, model="gmm", formula=IV, cluster="g", gmm={"center": center})
    assert_allclose(column(model, "estimate"), theirs.params, rtol=1e-8)
    test = row(model, "j")
    assert_allclose([test["statistic"], test["p_value"]], [theirs.j_stat.stat, theirs.j_stat.pval])


def test_iterated_gmm_has_the_efficient_covariance():
    gmm = IVGMM(*IV_ARRAYS, weight_type="clustered", clusters=G, center=True)
    theirs = gmm.fit(iter_limit=500, tol=1e-22, cov_type="clustered", clusters=G, center=True)
    model = fit(DATA, model="gmm", formula=IV, cluster="g", vcov="cr0", gmm={"steps": "iterate"})
    assert_agrees(model, theirs.params, theirs.std_errors, 1e-6)


def test_gmm_without_clusters():
    theirs = IVGMM(*IV_ARRAYS, center=True).fit(iter_limit=2)
    model = fit(DATA, model="gmm", formula=IV, vcov="hc0")
    assert_allclose(column(model, "estimate"), theirs.params)
    assert_allclose(row(model, "j")["statistic"], theirs.j_stat.stat)

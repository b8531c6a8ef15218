"""The quick ways for many clusters and many dummies, against the plain ways."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import clusterinf
from clusterinf.errors import DataError
from clusterinf.estimators.likelihood import glm
from clusterinf.inference.diagnostics import measures
from clusterinf.numerics import arrays
from clusterinf.numerics.groups import Grouped, Layers, Runs
from clusterinf.numerics.tails import wald_tail
from clusterinf.regression.linear_model import LinearModel
from clusterinf.runner.job import Job, check
from clusterinf.sample.sampler import Sampler
from clusterinf.streaming.products import Products
from clusterinf.streaming.rows import Accumulator
from clusterinf.streaming.tall import tall_outer_sum, tall_product
from clusterinf.streaming.workers import Threads
from tests import slow
from tests.support import assert_same, codes, column, dummies, fit, matrix, survey

DATA = survey(40).with_columns(job=pl.int_range(pl.len()) % 17)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=30))
def test_layers_sum_and_spread_as_runs_do(sizes):
    sizes = np.array(sizes)
    values = np.random.default_rng(0).normal(size=(2, sizes.sum()))
    layers, runs = Layers(sizes), Runs(sizes)
    sums = layers.sums(values[:, layers.rows])
    assert_allclose(sums, runs.sums(values)[:, layers.groups])
    assert_allclose(layers.spread(sums), runs.spread(runs.sums(values))[:, layers.rows])


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        {"formula": "y ~ x1 + C(job) + C(job):x2", "weights": "w", "vcov": ["cr1", "cr2", "hc1"]},
        {"formula": "y ~ x1 + C(t):kind + C(job)", "vcov": "cr3", "cluster": ["g", "t"]},
        {"formula": "y ~ C(job) | d ~ z1 + z2", "model": "iv"},
        {"formula": "y ~ x1 + C(job) | t", "tests": "x1 = 0.5"},
        {"formula": "count ~ x1 + C(job)", "model": "poisson", "weights": "w"},
        {"formula": "binary ~ x1 + C(job)", "model": "probit", "vcov": "cr3"},
    ],
)
def test_dummies_as_codes_give_what_dense_dummies_give(monkeypatch, shrink, keys, streamed):
    keys, fields = {"cluster": "g"} | keys, ("coefficients", "tests")
    with monkeypatch.context() as patch:
        patch.setattr(arrays, "CODED_COLUMNS", 10_000)
        dense = fit(DATA, **keys)
    if streamed:
        shrink()
        monkeypatch.setattr(arrays, "PART_NUMBERS", 3_000)
        monkeypatch.setattr(arrays, "BATCH_NUMBERS", 10_000)
        monkeypatch.setattr(arrays, "CLUSTER_BLOCK_NUMBERS", 12_000)
        monkeypatch.setattr(arrays, "SHORT_ROWS", 500)
    else:
        monkeypatch.setattr(arrays, "SHORT_ROWS", 200)
    assert_same(dense, fit(DATA, **keys), fields=fields)


@pytest.mark.parametrize("clusters, formula", [(4_000, "y ~ x1 + x2"), (60, "y ~ x1 + C(job)")])
def test_small_clusters_left_out_from_their_rows(monkeypatch, tmp_path, clusters, formula):
    data = survey(clusters, smallest=1, largest=6).with_columns(job=pl.int_range(pl.len()) % 17)
    monkeypatch.setattr(arrays, "CLUSTER_BLOCK_NUMBERS", 10_000)
    monkeypatch.setattr(arrays, "SHORT_ROWS", 500)
    clusterinf.run({"formula": formula, "cluster": "g"}, data, out=tmp_path)
    table, y, g = pl.read_csv(tmp_path / "clusters.csv"), data["y"].to_numpy(), data["g"].to_numpy()
    others = dummies(data, "job") if "job" in formula else matrix(data, "x2", "1")
    x, chosen = np.hstack([matrix(data, "x1"), others]), list(range(0, clusters, clusters // 20))
    without = [slow.least_squares(x[g != own], y[g != own])[0][0] for own in chosen]
    assert_allclose(table["leave_one_out[x1]"][chosen], without, rtol=1e-11)
    hat = np.einsum("ik,ki->i", x, np.linalg.pinv(x))
    assert_allclose(table["leverage"], slow.cluster_sums(hat, g))


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ x1 + x2 | g"])
def test_the_diagnostics_pass_gives_the_scores_too(monkeypatch, formula):
    data, keys = survey(4_000, smallest=2, largest=6), {"cluster": "g", "weights": "w"}
    held = fit(data, formula=formula, **keys)
    monkeypatch.setattr(arrays, "CLUSTER_BLOCK_NUMBERS", 10_000)
    monkeypatch.setattr(Products, "scores", lambda *_: pytest.fail("a second pass"))
    assert_same(held, fit(data, formula=formula, **keys), fields=("coefficients",))


@pytest.mark.parametrize(
    "model, y", [("logit", "binary"), ("probit", "binary"), ("poisson", "count")]
)
def test_refits_taken_together_equal_those_taken_alone(monkeypatch, model, y):
    keys = {
        "model": model,
        "formula": f"{y} ~ x1 + x2",
        "cluster": "g",
        "vcov": "cr3",
        "weights": "w",
    }
    settled = []

    def none_settle(*arguments):
        moves, done = quick(*arguments)
        settled.append(done.mean())
        return 0 * moves, np.zeros_like(done)

    together, quick = fit(DATA, **keys), glm.quick_refits
    monkeypatch.setattr(glm, "quick_refits", none_settle)
    assert_allclose(column(together, "std_error"), column(fit(DATA, **keys), "std_error"), 1e-9)
    assert settled[0] > 0.9


@pytest.mark.parametrize("order", ["g", "binary", "x1"])
def test_a_start_from_some_rows_ends_at_the_same_estimate(monkeypatch, order):
    data, keys = (
        survey(300).sort(order),
        {"model": "logit", "formula": "binary ~ x1", "cluster": "g"},
    )
    held = fit(data, **keys)
    monkeypatch.setattr(arrays, "HELD_NUMBERS", 0)
    monkeypatch.setattr(arrays, "PART_NUMBERS", 2_000)
    assert_same(held, fit(data, **keys), fields=("coefficients", "diagnostics"))
    spoilt = data.with_columns(data["binary"].clone().scatter(-2, 2))
    with pytest.raises(DataError, match="outside that in 1 row"):
        fit(spoilt, **keys)


@pytest.mark.parametrize(
    "derive, code",
    [
        ({}, None),
        ({"x1": "1 * (g < 2)"}, "few_treated_clusters"),
        ({"x1": "where(g < 3, 60 * x1, x1)"}, "few_effective_clusters"),
        ({"y": "where(g == 3, y + 900 * x1, y)"}, "influential_cluster"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ x1 + x2 | t"])
def test_brief_diagnostics_keep_the_warnings_and_no_more(tmp_path, formula, derive, code):
    data, keys = survey(300), {"formula": formula, "cluster": "g", "derive": derive}
    full = fit(data, **keys)
    (brief,) = clusterinf.run(keys | {"diagnostics": "brief"}, data, out=tmp_path)["models"]
    assert code in codes(brief) if code else not codes(brief)
    assert codes(brief) == codes(full)
    assert brief["coefficients"] == full["coefficients"]
    assert not brief["diagnostics"]["terms"]
    assert not (tmp_path / "clusters.csv").exists()


@given(st.floats(1e-6, 1_300), st.integers(20_000, 10**9))
def test_the_t_tail_with_many_clusters(statistic, df):
    assert_allclose(wald_tail(statistic, 1, df), special.fdtrc(1, df, statistic), rtol=1e-10)


def many_dummies(order):
    """Clusters of up to 60 rows, and a job that three of them hold."""
    data = survey(400, smallest=1, largest=60)
    common = np.random.default_rng(0).integers(0, 30, data.height)
    data = data.with_columns(job=pl.Series(np.where(data["g"].to_numpy() < 3, 30, common)))
    half = data.height // 2
    return {
        "shuffled": data,
        "sorted": data.sort("g"),
        "sorted at first": pl.concat([data[:half].sort("g"), data[half:]]),
        "sorted at last": pl.concat([data[:half], data[half:].sort("g")]),
    }[order]


@pytest.mark.parametrize("order", ["shuffled", "sorted", "sorted at first", "sorted at last"])
def test_many_dummies_are_summed_by_cluster_in_any_order(monkeypatch, tmp_path, order):
    data = many_dummies(order)
    monkeypatch.setattr(arrays, "PART_NUMBERS", 20_000)
    monkeypatch.setattr(arrays, "CLUSTER_BLOCK_NUMBERS", 100_000)
    monkeypatch.setattr(arrays, "TALL_BLOCK_NUMBERS", 1)
    monkeypatch.setattr(arrays, "SHORT_ROWS", 1_000)
    monkeypatch.setattr(measures, "_BLOCK_WORK", 0)
    keys = {"formula": "y ~ x1 + binary + C(job)", "cluster": "g", "weights": "w", "vcov": "cr0"}
    (model,) = clusterinf.run(keys, data, out=tmp_path)["models"]
    g, root = data["g"].to_numpy(), np.sqrt(data["w"].to_numpy())
    plain = np.hstack([matrix(data, "1", "x1", "binary"), np.eye(31)[data["job"].to_numpy(), 1:]])
    x, y = plain * root[:, None], data["y"].to_numpy() * root
    weights = np.linalg.pinv(x).T
    influence = slow.cluster_sums(weights * (y - x @ (weights.T @ y))[:, None], g)
    assert_allclose(column(model, "std_error"), np.linalg.norm(influence, axis=0), rtol=1e-9)
    table, terms = pl.read_csv(tmp_path / "clusters.csv"), model["diagnostics"]["terms"]
    assert_allclose(table["leverage"], slow.cluster_sums((weights * x).sum(axis=1), g))
    shares = slow.cluster_sums(np.square(weights / np.linalg.norm(weights, axis=0)), g)
    assert_allclose(table.select(pl.selectors.starts_with("partial_")), shares, atol=1e-13)
    for name, value in ("treated_clusters", 1), ("untreated_clusters", 0):
        expected = np.count_nonzero(slow.cluster_sums(1.0 * (plain[:, 2:] == value), g), axis=0)
        assert [each[name] for each in terms.values()][2:] == expected.tolist()


def products_of(formula, data):
    prepared = check(Job({"formula": formula, "cluster": "g"}, data))
    return LinearModel(Sampler(prepared.reader, prepared.models).sample(0)).products


@pytest.mark.parametrize("effects", ["", " | t"])
def test_the_squares_of_some_clusters_are_those_among_all(effects):
    products = products_of(f"y ~ x1 + C(job){effects}", DATA)
    directions, some = products.coordinates[:, 1:6], np.arange(40) % 7 == 3
    assert_allclose(products.squares(directions, only=some), products.squares(directions)[some])


def test_products_with_several_directions_are_summed_before_they_wait(monkeypatch):
    held = products_of("y ~ x1 + C(job)", many_dummies("shuffled"))
    left, right = held.coordinates, held.coordinates[:, :3]
    monkeypatch.setattr(arrays, "CLUSTER_BLOCK_NUMBERS", 100_000)
    streamed, waiting = products_of("y ~ x1 + C(job)", many_dummies("shuffled")), []
    add = Accumulator.add

    def noted(self, found):
        waiting.extend(type(part) for sums in found for part in sums)
        add(self, found)

    monkeypatch.setattr(Accumulator, "add", noted)
    assert_allclose(streamed.cross(left, right), held.cross(left, right), atol=1e-8)
    assert set(waiting) == {Grouped}


@given(st.integers(1, 60), st.integers(1, 5), st.integers(1, 4))
def test_threads_share_a_tall_product_and_change_no_digit(rows, width, count):
    random = np.random.default_rng(rows)
    tall, right = random.normal(size=(rows, width)), random.normal(size=(width, 3))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrays, "TALL_BLOCK_NUMBERS", 20)
        found, alone = (
            (tall_product(tall, right, threads), tall_outer_sum(tall, threads))
            for threads in (Threads(count), Threads(1))
        )
    for own, same, plain in zip(found, alone, (tall @ right, tall.T @ tall), strict=True):
        assert (own == same).all()
        assert_allclose(own, plain, atol=1e-12)

"""The Anderson-Rubin row is warned of where its instruments are many, and only there."""

import numpy as np
import polars as pl
import pytest

from tests.support import fit, row


def instrumented(instruments, clusters, seed=0, bootstrap=False, **keys):
    random, g = np.random.default_rng(seed), np.repeat(np.arange(clusters), 4)
    names = [f"z{j}" for j in range(instruments)]
    z, u, v = (
        random.normal(size=(clusters, width))[g] + random.normal(size=(len(g), width))
        for width in (instruments, 1, 1)
    )
    data = pl.DataFrame(z, schema=names).with_columns(g=g, x=(u + v)[:, 0], y=u[:, 0])
    tests = [{"hypothesis": "x = 0", "bootstrap": bootstrap and {"reps": 199}}]
    spec = {"model": "iv", "formula": f"y ~ 1 | x ~ {' + '.join(names)}", "tests": tests}
    return fit(data, **spec | (keys or {"cluster": "g"}))


def said(model):
    return [w["message"] for w in model["warnings"] if "the Anderson-Rubin test" in w["message"]]


def test_the_row_rejects_too_often_where_it_is_warned_of_and_its_bootstrap_does_not():
    (message,) = said(instrumented(20, 60))
    assert "corrected" in message
    models = [instrumented(20, 60, seed, bootstrap=True) for seed in range(12)]
    rows = [row(model, "anderson_rubin") for model in models]
    assert sum(each["p_value"] <= 0.05 for each in rows) >= 4
    assert sum(each["details"]["bootstrap_p_value"] <= 0.05 for each in rows) <= 2
    assert not any(map(said, models))


@pytest.mark.parametrize(("instruments", "clusters"), [(1, 10), (2, 50), (10, 600)])
def test_few_instruments_for_the_clusters_pass(instruments, clusters):
    assert not said(instrumented(instruments, clusters))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"vcov": "hc1"}, "rows"),
        ({"vcov": "dk", "time": "g"}, "periods"),
        ({"model": "liml", "cluster": "g"}, "clusters"),
    ],
)
def test_other_covariances_and_models(keys, words):
    (message,) = said(instrumented(20, 45, **keys))
    assert words in message


def test_few_clusters_are_one_cause():
    model = instrumented(5, 20)
    assert not said(model)
    assert "corrected" in row(model, "anderson_rubin")


def test_weak_instruments_are_warned_of_though_the_clusters_leave_no_first_stage_f():
    model = instrumented(12, 10)
    assert row(model, "first_stage")["statistic"] is None
    (message,) = [w["message"] for w in model["warnings"] if w["code"] == "weak_instruments"]
    assert "effective F" in message

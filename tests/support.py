"""Generated data, and short ways to run a spec and read its results."""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl

import clusterinf

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "sample_data"
COMMAND = [sys.executable, "-m", "clusterinf"]


def survey(clusters=12, seed=0, smallest=12, largest=40):
    """Shuffled rows in uneven clusters, with every kind of column that a model might need."""
    random = np.random.default_rng(seed)
    g = random.permutation(
        np.repeat(np.arange(clusters), random.integers(smallest, largest + 1, clusters))
    )
    n = len(g)

    def variable():
        return 0.6 * random.standard_normal(clusters)[g] + random.standard_normal(n)

    x1, x2, z1, z2, z3, u = (variable() for _ in range(6))
    d = 0.8 * z1 + 0.5 * z2 - 0.4 * z3 + 0.5 * u + random.standard_normal(n)
    y = 1 + 0.5 * x1 - 0.3 * x2 + 0.4 * d + u * (1 + 0.3 * np.abs(x1))
    return pl.DataFrame(
        {
            "y": y,
            "x1": x1,
            "x2": x2,
            "d": d,
            "z1": z1,
            "z2": z2,
            "z3": z3,
            "binary": (y + random.logistic(size=n) > 1).astype(int),
            "count": random.poisson(np.exp(0.3 + 0.3 * x1 + 0.2 * u)),
            "w": random.uniform(0.5, 3, n),
            "g": g,
            "block": g % 3,
            "t": random.integers(0, 7, n),
            "unit": 2 * g + random.integers(0, 2, n),
            "kind": random.choice(["a", "b", "c"], n),
        }
    )


def fit(data, **keys):
    """The one model's results."""
    return clusterinf.run(keys, data)["models"][0]


def column(model, field, vcov=None):
    rows = [row for row in model["coefficients"] if vcov in (None, row["vcov"])]
    return np.array([row[field] for row in rows], dtype=float)


def row(model, kind, name=None, vcov=None):
    (found,) = [
        test
        for test in model["tests"]
        if test["kind"] == kind and name in (None, test["name"]) and vcov in (None, test["vcov"])
    ]
    return found


def codes(model):
    return {warning["code"] for warning in model["warnings"]}


def matrix(data, *names):
    return np.column_stack(
        [np.ones(data.height) if n == "1" else data[n].to_numpy() for n in names]
    )


def dummies(data, *names):
    return np.hstack([data[name].to_dummies().to_numpy().astype(float) for name in names])


def numbers(value, path=""):
    """Every number or null in the results, by its path."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, item in items for k, v in numbers(item, f"{path}/{key}").items()}
    return {} if isinstance(value, str) else {path: np.nan if value is None else float(value)}


def assert_same(first, second, rtol=1e-7, fields=("n_obs", "n_clusters", "coefficients", "tests")):
    a, b = (numbers({field: model[field] for field in fields}) for model in (first, second))
    assert list(a) == list(b)
    moved = {k: (a[k], b[k]) for k in a if not np.isclose(a[k], b[k], rtol, 1e-11, equal_nan=True)}
    assert not moved


def write_spec(folder, **keys):
    path = folder / "spec.yaml"
    path.write_text(json.dumps(keys, indent=1, default=str))
    return str(path)

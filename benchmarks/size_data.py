"""Data sets for sizes.py. Each is drawn afresh from a generator, and holds a known true effect."""

from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from scipy.linalg import hadamard
from scipy.special import expit, ndtr, ndtri

Random = np.random.Generator
Columns = dict[str, np.ndarray]

LEADS, CONTROLS = [f"lead{j}" for j in range(9)], [f"c{j}" for j in range(8)]


def clustered(random: Random, g: np.ndarray, share: float = 0.3) -> np.ndarray:
    shared = random.standard_normal(g.max() + 1)[g]
    return share**0.5 * shared + (1 - share) ** 0.5 * random.standard_normal(len(g))


def serial(random: Random, units: int, periods: int, rho: float) -> np.ndarray:
    lags = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    return (random.standard_normal((units, periods)) @ np.linalg.cholesky(rho**lags).T).ravel()


def cluster_ids(random: Random, clusters: int, uneven: float, rows: int = 15) -> np.ndarray:
    """`uneven` is the spread of the log of the clusters' sizes."""
    sizes = np.ceil(rows * random.lognormal(0, uneven, clusters)).astype(int)
    return np.arange(clusters).repeat(sizes)


def cross_section(
    random: Random,
    effect: float,
    clusters: int,
    share: float = 0.3,  # of the regressors' variance that lies between clusters
    treated: int = 0,
    uneven: float = 0,
    skewed: str = "",
    moved: int = 0,  # so many of the controls have the effect too
) -> Columns:
    g = cluster_ids(random, clusters, uneven)
    x = 1.0 * (g < treated) if treated else clustered(random, g, share)
    x = np.exp(x) if skewed == "x" else x
    controls = {name: clustered(random, g, share) for name in CONTROLS}
    index = effect * (x + sum(controls[name] for name in CONTROLS[:moved]))
    shock, error = random.standard_normal(clusters)[g], clustered(random, g)
    return {
        "g": g,
        "stratum": g % 10,
        "x": x,
        "y": index + (np.exp(shock + 0.5 * error) if skewed == "y" else error),
        "other": clustered(random, g, 0.5),  # an outcome with no effects, to compare with
        "w": random.lognormal(0, 1, clusters)[g],
        "mild": random.uniform(100, 200, len(g)),
        "count": random.poisson(np.exp(index.clip(max=20) + shock * (1 if skewed == "y" else 0.3))),
        "binary": 1 * (ndtr(error) < expit(index - 1.66 * (skewed == "y"))),
        **controls,
    }


def ratio(random: Random, effect: float, clusters: int, denominator: float) -> Columns:
    """The coefficient of x is `effect` times that of c0."""
    data = cross_section(random, 0, clusters)
    return data | {"y": data["y"] + denominator * (effect * data["x"] + data["c0"])}


def panel(
    random: Random,
    effect: float,
    units: int,
    periods: int,
    rho: float,
    treated: int = 0,
    moved: int = 0,  # so many of the leads have the effect too
) -> Columns:
    g, t = np.divmod(np.arange(units * periods), periods)
    x, error = (serial(random, units, periods, rho) for _ in range(2))
    x = 1.0 * ((g < treated) & (t >= periods - 3)) if treated else x
    leads = {name: 1.0 * ((g < treated) & (t == j)) for j, name in enumerate(LEADS)}
    index = effect * (x + sum(leads[name] for name in LEADS[:moved]))
    return {"g": g, "t": t, "x": x, "y": index + error, **leads}


def staggered(random: Random, effect: float, cohorts: dict[int, int]) -> Columns:
    """`cohorts` has each date's units. The effect grows, and is `effect` a period after adoption.

    In `departed` the treated units part from the others two periods early.
    """
    dates = np.repeat(list(cohorts), list(cohorts.values()))
    g, t = np.divmod(np.arange(len(dates) * 10), 10)
    x, since, ever = random.standard_normal(len(dates))[g], t + 1 - dates[g], dates[g] > 0
    y = effect * ever * (since >= 0) * (2 + since) / 3 + serial(random, len(dates), 10, 0.5)
    departed = y + effect * ever * (since >= -2)
    columns = {"adopted": dates[g], "law": 1 * ever * (since >= 0), "departed": departed}
    return {"g": g, "t": t + 1, "x": x, "y": y, **columns}


def instrumented(
    random: Random, effect: float, clusters: int, count: int, strength: float, share: float = 0.3
) -> Columns:
    g = np.arange(clusters).repeat(15)
    z, error = {f"z{j}": clustered(random, g, share) for j in range(count)}, clustered(random, g)
    x = strength * sum(z.values()) / count**0.5 + 0.7 * error + 0.7 * clustered(random, g)
    return {"g": g, "x": x, "y": effect * x + error, **z}


def two_way(random: Random, effect: float, first: int, second: int, treated: int = 0) -> Columns:
    g, t = np.divmod(np.arange(first * second), second)
    x, error = (clustered(random, g) + clustered(random, t) for _ in range(2))
    x = 1.0 * (t < treated) if treated else x
    return {"g": g, "t": t, "x": x, "y": effect * x + error}


def common_shocks(random: Random, effect: float, periods: int, rho: float) -> Columns:
    g, t = np.divmod(np.arange(10 * periods), periods)
    x, y = (serial(random, 1, periods, rho)[t] + random.standard_normal(len(g)) for _ in range(2))
    return {"g": g, "t": t, "x": x, "y": y + effect * x}


def spatial(
    random: Random, effect: float, places: int, degrees: float, treated: int = 0
) -> Columns:
    """Places in a square on the equator. Those in one cell of half a degree share shocks."""
    latitude, longitude = random.uniform(0, degrees, (2, places))
    cell = (2 * latitude).astype(int) * 100 + (2 * longitude).astype(int)
    x, error = (clustered(random, cell, 0.5) for _ in range(2))
    x = 1.0 * np.isin(cell, cell[:treated]) if treated else x
    return {"lat": latitude, "lon": longitude, "x": x, "y": effect * x + error}


def own_slopes(
    random: Random, effect: float, blocks: int, clusters: int, uneven_noise: float = 0
) -> Columns:
    """`clusters` in each superblock. In `departed` the mean slope differs by superblock."""
    g = np.arange(blocks * clusters).repeat(6)
    block, x = g // clusters, random.standard_normal(len(g))
    slope = 0.5 * random.standard_normal(blocks * clusters)[g]
    noise = random.lognormal(0, uneven_noise, blocks)[block] * (slope * x + clustered(random, g))
    y = effect * x + noise
    return {"g": g, "block": block, "x": x, "y": y, "departed": y + effect * x * (block % 2)}


def surveyed(
    random: Random,
    effect: float,
    strata: int,  # of two units each
    domain: int = 0,  # the strata that hold the domain `inside`
    skew: float = 1,  # the spread of the log of `amount`
    replicates: bool = False,
) -> Columns:
    """`y` and `amount` have the mean `effect`, and so has `event` if that is a share."""
    g = np.arange(2 * strata).repeat(15)
    error = clustered(random, g)
    data = {
        "g": g,
        "stratum": g // 2,
        "mild": random.uniform(100, 200, len(g)),
        "unit_total": np.full(len(g), 1 / len(g)),  # a weight under which a total is a mean
        "inside": 1 * (g // 2 < domain),
        "y": effect + error,
        "amount": effect * np.exp(skew * error - skew**2 / 2),
        "event": 1 * (error < ndtri(effect)),
    }
    if replicates:  # Fay's, with a coefficient of a half
        signs = hadamard(2 ** strata.bit_length())[:, 1 + g // 2] * (-1) ** g
        data |= {f"rep{r}": data["mild"] * (1 + row / 2) for r, row in enumerate(signs, 1)}
    return data


def crossed(random: Random, effect: float, strata: int, domain: int) -> Columns:
    """`y` has three levels. In `departed` they are not independent of the domain."""
    data = surveyed(random, 0, strata, domain)
    scores = {"y": data["y"], "departed": data["y"] + effect * data["inside"]}
    return data | {name: np.digitize(each, [-0.4, 0.4]) for name, each in scores.items()}


@cache
def real(file: str, cluster: str, outcome: str, period: str) -> Columns:
    """Columns of a table in sample_data. The outcome is an SQL expression."""
    table = pl.read_csv(Path(__file__).parent.parent / "sample_data" / f"{file}.csv")
    ranks = {"g": cluster, "t": period or cluster}
    table = table.select(
        **{name: pl.col(column).rank("dense").cast(int) - 1 for name, column in ranks.items()},
        y=pl.sql_expr(outcome).cast(float),
    )
    return {column.name: column.to_numpy() for column in table.drop_nulls()}


def placebo(
    random: Random,
    effect: float,
    file: str,
    cluster: str,
    outcome: str,
    treated: int,
    period: str = "",  # if given, the treatment starts halfway
) -> Columns:
    """A real outcome, with the effect added in clusters drawn by lot, or for `count` multiplied."""
    data = real(file, cluster, outcome, period)
    g, t, y = data["g"], data["t"], data["y"]
    x = 1.0 * (random.permutation(g.max() + 1)[g] < treated) * (t > t.max() / 2 if period else 1)
    return {"g": g, "t": t, "x": x, "y": y + effect * x, "count": y * np.exp(effect * x)}


def resampled(
    random: Random, effect: float, file: str, cluster: str, outcome: str, clusters: int
) -> Columns:
    """Clusters drawn with replacement from a real table, whose mean is scaled to `effect`."""
    data = real(file, cluster, outcome, "")
    drawn = random.integers(data["g"].max() + 1, size=clusters)
    g, rows = np.nonzero(drawn[:, None] == data["g"])
    return {"g": g, "amount": effect * data["y"][rows] / data["y"].mean()}

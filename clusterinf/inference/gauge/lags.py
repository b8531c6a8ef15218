"""How far `hac` and `dk` fall short where scores are correlated beyond their lags."""

from collections.abc import Iterator

import numpy as np

from clusterinf.covariance.variance import Scored
from clusterinf.inference.gauge.units import Units
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.groups import sum_by
from clusterinf.numerics.tails import wald_critical_value
from clusterinf.sample.lags import Lagged

_WIDER = 4  # times the window
_SHORT, _LONG = 10_000, 100_000  # cells: below, a wider window is noisy; above, it is not needed
_CHANCE = 0.02  # that noise alone lets one rival count, over all the terms


def shortfall(fit: Scored, units: Units, lagged: Lagged, jacobian: Array) -> float:
    """The largest ratio of a rival variance to the reported one, among those beyond noise."""
    beyond = wald_critical_value(2 * _CHANCE / len(fit.estimate), 1, None) ** 0.5
    rivals = _rivals(fit, lagged, (jacobian @ fit.bread).T, units.cell != ("period",))
    found = [ratios.mean() for ratios, z in rivals if z.mean() > beyond]
    if units.fit is fit and units.regression and len(lagged.cells.codes) < _SHORT:
        found.append(_autoregressive(lagged, *_shared_correlation(units, lagged, jacobian)).mean())
    return float(np.nanmax([1, *found]))


def _rivals(fit: Scored, lagged: Lagged, reader: Array, apart: bool) -> Iterator[tuple[Array, ...]]:
    """Whole clusters, a wider window, and an autoregression. Each has its ratio and a z for it."""
    reported, window = np.einsum("kj,kj->j", reader, lagged.meat @ reader), lagged.lags + 1
    codes, scores = lagged.cells.codes, lagged.cells.values @ reader
    squares = np.square(scores)
    total = squares.sum(axis=0)
    if apart:
        ratios = np.square(fit.scores @ reader).sum(axis=0) / reported
        df = total**2 / np.square(sum_by(codes >> 32, squares.T).values).sum(axis=0)
        # Wilson and Hilferty's normal form of χ²/df.
        yield ratios, (np.cbrt(ratios) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df))
        if len(codes) > _LONG and fit.n_clusters > 200:
            return
    added, noise = np.zeros((2, len(total)))
    for step in range(1, _WIDER * window):
        gaps = codes[step:] - codes[:-step]
        if not len(near := np.flatnonzero(gaps < _WIDER * window)):
            break
        extra = np.minimum(1, gaps[near] / window) - gaps[near] / (_WIDER * window)
        pairs = 2 * extra[:, None] * scores[near] * scores[near + step]
        added += pairs.sum(axis=0)
        noise += np.square(pairs).sum(axis=0)
    ratios = 1 + added / reported
    yield ratios, np.log(ratios) * total / np.sqrt(noise)
    if len(codes) < _SHORT:
        pairs = _neighbours(codes, scores)
        noise = np.sqrt(np.square(pairs).sum(axis=0)) if apart else total / np.sqrt(len(codes))
        yield _autoregressive(lagged, pairs.sum(axis=0) / total), pairs.sum(axis=0) / noise


def _shared_correlation(units: Units, lagged: Lagged, jacobian: Array) -> tuple[Array, Array]:
    """The regressor's first autocorrelation times the residual's (Bartlett, 1935).

    In a short series that is far steadier than the scores' own. It covers the part of a cell's
    score that is the product of its means, and that part's share of the variance comes with it.
    """
    assert units.regression
    cells = units.by_period
    regressors = cells.values[:, :-1] @ units.regression.contrast(jacobian)
    means = np.column_stack([regressors, cells.values[:, -1]])
    rho = _neighbours(cells.codes, means).sum(axis=0) / np.square(means).sum(axis=0)
    rho = (rho + (1 + 3 * rho) / len(means)).clip(0, 1)  # Kendall's (1954) bias
    scores = lagged.cells.values @ (jacobian @ units.fit.bread).T
    share = np.square(means[:, :-1] * means[:, -1:]).sum(axis=0) / np.square(scores).sum(axis=0)
    return rho[:-1] * rho[-1], share.clip(max=1)


def _neighbours(codes: Array, values: Array) -> Array:
    near = np.flatnonzero(np.diff(codes) == 1)
    return np.asarray(values[near] * values[near + 1])


def _autoregressive(lagged: Lagged, rho: Array, share: Array | float = 1.0) -> Array:
    """The long-run variance of an AR(1) and some noise, over what Bartlett's weights keep of it."""
    rho, steps = rho.clip(0, 0.97), np.arange(1, min(lagged.lags + 1, _SHORT))
    kept = (1 - steps / (lagged.lags + 1)) @ rho ** steps[:, None]
    return np.asarray((1 + 2 * share * rho / (1 - rho)) / (1 + 2 * share * kept))

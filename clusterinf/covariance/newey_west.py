"""Serial correlation: Newey-West within clusters, and Driscoll and Kraay's (1998) across them."""

from collections.abc import Callable, Iterator

import numpy as np

from clusterinf.covariance.factors import cluster_factor
from clusterinf.covariance.variance import Covariance, Scored, Settings
from clusterinf.errors import DataError, EstimationError
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.groups import Grouped, Segments
from clusterinf.numerics.linalg import root
from clusterinf.sample.lags import Lagged, lagged_meat
from clusterinf.sample.sample import Sample
from clusterinf.streaming.cells import Cell, low_id
from clusterinf.warning import FEW_CLUSTERS, ResultWarning


def newey_west(name: str, fit: Scored, settings: Settings) -> Covariance:
    """Bartlett weights on cluster-period sums, with no small-sample factor."""
    lagged = lagged_meat(
        fit.cell_scores(("cluster", "period")), settings.sample.periods, settings.model.lags
    )
    return _covariance(name, fit, lagged, 1.0)


def driscoll_kraay(name: str, fit: Scored, settings: Settings) -> Covariance:
    """The same with all rows in one cluster, and the factor of cr1 clustered on the periods."""
    lagged = lagged_meat(fit.cell_scores(("period",)), settings.sample.periods, settings.model.lags)
    count, parameters = len(lagged.cells.codes), fit.degrees.by_period
    if count < 2:
        raise DataError(
            "vcov: dk needs two periods or more, and the sample has one value of "
            f"'{settings.model.time}'."
        )
    if parameters is not None and fit.n_obs <= parameters:
        raise EstimationError(
            f"vcov: dk needs more rows than the {parameters:,} coefficients and absorbed levels. "
            "Use fewer."
        )
    rows = 0 if parameters is None else fit.n_obs
    found = _covariance(name, fit, lagged, cluster_factor("cr1", count, rows, parameters))
    if count < FEW_CLUSTERS and not settings.block:
        message = f"{name} rests on only {count} periods, so its tests tend to reject too often."
        found.warnings.append(ResultWarning("few_periods", message))
    return found


def pooled_meat(sample: Sample, sums: Callable[[Cell], Grouped]) -> Array:
    return lagged_meat(sums(("period",)), sample.periods, sample.model.lags).meat


def _covariance(name: str, fit: Scored, lagged: Lagged, factor: float) -> Covariance:
    count = len(lagged.cells.codes) - 1
    return Covariance(
        name,
        root(factor * lagged.meat) @ fit.bread.T,
        count,
        count,
        factor=factor,
        lagged=lagged,
        diagnostics={"hac": {"lags": lagged.lags, "time_unit": lagged.periods.unit}},
        warnings=list(_lag_warnings(name, lagged)) if lagged.lags else [],
    )


def _lag_warnings(name: str, lagged: Lagged) -> Iterator[ResultWarning]:
    _, lags, periods, (codes, _), weight = lagged
    if periods.misleading:
        yield ResultWarning("calendar_codes", periods.misleading)
    lengths = Segments(codes - low_id(codes)).sizes
    steps = np.arange(1, min(lags, lengths.max()) + 1)
    pairs = np.cumsum(np.cumsum(np.bincount(lengths)[::-1]))[::-1]  # `step` apart, at step + 1
    without_gaps = np.append(pairs, [0, 0])[steps + 1] @ (1 - steps / (lags + 1))
    counting = "the time column's own units" if periods.unit == "1" else f"{periods.unit}s"
    remedy = f"Lags count in {counting}: derive consecutive periods, or raise 'lags'."
    if not weight:
        yield ResultWarning(
            "no_lagged_pairs",
            f"No two periods of a cluster lie within {lags} of each other, so {name} allows for no "
            f"serial correlation. {remedy}",
        )
    elif weight < without_gaps / 2:  # a few gaps are ordinary; so many suggest the wrong unit
        yield ResultWarning(
            "few_lagged_pairs",
            f"Gaps between periods lose {1 - weight / without_gaps:.0%} of the lagged pairs, by "
            f"their weight, so {name} allows for little serial correlation. {remedy}",
        )

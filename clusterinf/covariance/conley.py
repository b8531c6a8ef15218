"""Spatial correlation (Conley, 1999): a sandwich over the pairs of rows that lie close together."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from clusterinf import limits
from clusterinf.covariance.factors import cluster_factor
from clusterinf.covariance.repair import Wording, repaired_sandwich
from clusterinf.covariance.unclustered import residual_df
from clusterinf.covariance.variance import Covariance, Scored, Settings
from clusterinf.errors import DataError
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.blas import one_blas_thread
from clusterinf.numerics.groups import Grouped, sum_by
from clusterinf.numerics.linalg import dense, outer_sum
from clusterinf.sample.sample import Sample
from clusterinf.spec.methods import Faults
from clusterinf.spec.types import ModelSpec
from clusterinf.streaming.cells import Cell
from clusterinf.streaming.rows import Batch, concatenated
from clusterinf.streaming.workers import in_parallel
from clusterinf.warning import FEW_CLUSTERS, ResultWarning

_DEGREES = {"latitude": (-90, 90), "longitude": (-180, 360)}
_WORDING = Wording(
    "Conley", "It comes of a 'km' that is wide for the map, most often under the uniform kernel."
)


def refusals(model: ModelSpec) -> Faults:
    keys = model.resolved["conley"]
    for key in _DEGREES:
        if not keys[key]:
            yield "conley", f"vcov: conley needs 'conley.{key}', a column in degrees."
    if keys["latitude"] and keys["latitude"] == keys["longitude"]:
        yield "conley", f"conley.latitude and conley.longitude are both '{keys['latitude']}'."
    if not keys["km"]:
        yield "conley", "vcov: conley needs 'conley.km', a distance above 0."
    if any(each.kind.additive for each in model.statistics):  # its scores do not sum to zero
        yield "vcov", "vcov: conley is not defined for a total. Use cr1 or hc1."


def conley(name: str, fit: Scored, settings: Settings) -> Covariance:
    """With the factor and the degrees of freedom of hc1, or given clusters those of cr1."""
    if settings.model.cluster:
        df = fit.n_clusters - 1
        factor = cluster_factor("cr1", fit.n_clusters, fit.n_obs, fit.degrees.clustered)
    else:
        df = residual_df(name, fit)
        factor = fit.n_obs / df
    limits.require_memory(
        4 * fit.n_obs * (len(fit.estimate) + 4),
        "vcov: conley holds each row's scores, which",
        "Use fewer terms, or absorb them.",
    )
    by_row = fit.cell_scores(("row",))
    locations = _locations(settings.sample, by_row.codes)
    meat, effective = _pair_sums(settings.sample, by_row, locations)
    found = repaired_sandwich(name, fit, settings, factor * meat, df, _WORDING)
    few = [_few_clusters(settings.model, effective)] * (effective < FEW_CLUSTERS)
    return replace(
        found,
        areas=Grouped(by_row.codes, _areas(settings.model, *locations[1:])),
        diagnostics={"conley": {"effective_clusters": effective}},
        warnings=found.warnings + few,
    )


def spatial_meat(sample: Sample, sums: Callable[[Cell], Grouped]) -> Array:
    by_row = sums(("row",))
    return _pair_sums(sample, by_row, _locations(sample, by_row.codes))[0]


def _areas(model: ModelSpec, latitude: Array, longitude: Array) -> Array:
    """The squares of a grid, each as large as the disc that the kernel covers, by its weights."""
    from clusterinf.numerics.sphere import RADIUS_KM

    keys = model.resolved["conley"]
    disc = np.pi / 3 if keys["kernel"] == "bartlett" else np.pi
    side = np.degrees(keys["km"] / RADIUS_KM) * np.sqrt(disc)
    band = np.floor(latitude / side)
    along = np.floor(longitude % 360 * np.cos(np.radians((band + 0.5) * side)) / side)
    return np.unique(band + 1j * along, return_inverse=True)[1]


def _pair_sums(sample: Sample, by_row: Grouped, locations: Array) -> tuple[Array, float]:
    """Σ k_ij s_i s_j′, and the effective number of clusters n²/Σk_ij."""
    from clusterinf.numerics.sphere import Kernel, NearbyPairs, unit_vectors

    keys, count = sample.model.resolved["conley"], len(by_row.codes)
    # A last score of 1 in each row gives Σk_ij along with the rest.
    values = np.column_stack([dense(by_row.values), np.ones(count)])
    (cluster, *degrees), values = _by_place(locations, values)
    kernel = Kernel(keys["km"], keys["kernel"] == "bartlett")
    groups = cluster if sample.clustered else None
    pairs = NearbyPairs(unit_vectors(*degrees), values, groups, kernel)
    with one_blas_thread():
        shares = in_parallel(sample.threads, pairs.share, pairs.patches, "Neighbours")
        total = sum(shares, np.zeros((values.shape[1],) * 2))
    if sample.clustered:
        total += outer_sum(sum_by(cluster.astype(np.intp), values.T).values)
    return total[:-1, :-1], float(count**2 / total[-1, -1])


def _locations(sample: Sample, rows: Array) -> Array:
    """The cluster, the latitude and the longitude of each of these rows of the table."""

    def kernel(batch: Batch) -> list[Array]:
        return [batch.ids["row"], batch.cluster, *(batch.input(f"conley.{k}") for k in _DEGREES)]

    numbers, cluster, *degrees = concatenated(sample.with_columns([0]), kernel)
    for (key, (low, high)), values in zip(_DEGREES.items(), degrees, strict=True):
        if len(outside := np.flatnonzero((values < low) | (values > high))):
            first = outside[numbers[outside].argmin()]
            raise DataError(
                f"conley.{key} must be in degrees from {low} to {high}, but "
                f"'{sample.model.resolved['conley'][key]}' is {values[first]:.10g} in data row "
                f"{numbers[first] + 1:,}. Check for swapped columns, other units and missing codes."
            )
    _refuse_swapped_names(sample.model)
    order = np.argsort(numbers)
    return np.array([cluster, *degrees])[:, order[np.searchsorted(numbers[order], rows)]]


def _refuse_swapped_names(model: ModelSpec) -> None:
    """Within 90° of Greenwich the values cannot tell, and distances would be wrong in silence."""
    latitude, longitude = (model.resolved["conley"][key] for key in _DEGREES)
    if latitude.lower().startswith(("lon", "lng")) and longitude.lower().startswith("lat"):
        raise DataError(
            f"conley.latitude is '{latitude}' and conley.longitude is '{longitude}', which look "
            "swapped. Exchange them or, if the file's names are wrong, rename them in data.names."
        )


def _by_place(locations: Array, values: Array) -> tuple[Array, Array]:
    """Rows that share a location, as a panel's do, need its neighbours only once."""
    order = np.lexsort(locations)
    locations = locations[:, order]
    starts = np.flatnonzero(np.append(True, np.diff(locations).any(axis=0)))
    return locations[:, starts], np.add.reduceat(values[order], starts)


def _few_clusters(model: ModelSpec, effective: float) -> ResultWarning:
    return ResultWarning(
        "few_spatial_clusters",
        f"With correlation allowed up to {model.resolved['conley']['km']:,g} km"
        f"{' and within clusters' * bool(model.cluster)}, the rows are worth only {effective:.3g} "
        "independent clusters, so conley's errors may be too small. Cluster on large regions, and "
        "use cr2 or a bootstrap.",
    )

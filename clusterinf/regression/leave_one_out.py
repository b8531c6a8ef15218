"""Least squares without each cluster in turn.

With Q_g a cluster's rows in an orthonormal basis, the estimate changes by −(I − Q_g′Q_g)⁺Q_g′û_g,
and that is −Q_g′(I − Q_gQ_g′)⁺û_g. The first form needs only the cluster's cross-products. The
second needs its rows, and is the smaller wherever a cluster has fewer rows than terms.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from clusterinf.numerics import arrays
from clusterinf.numerics.arrays import Array, slices
from clusterinf.numerics.groups import Layers, Runs
from clusterinf.numerics.linalg import outer_sum, pseudo_inverses, transposed
from clusterinf.numerics.refits import Refits, nonzero_among
from clusterinf.regression.least_squares import Regression
from clusterinf.streaming.batch import Batch
from clusterinf.streaming.rows import Result
from clusterinf.streaming.whole_clusters import map_runs

_SMALL_LEVERAGE = 0.01  # below it the inverse is a short series
_SERIES_ERROR = 1e-11
_MANY_TERMS = 40
_RUN_NUMBERS = 800_000  # rows × terms at a time: within the cache, yet few calls for the threads


class Solved(NamedTuple):
    values: Array
    unidentified: dict[int, Array]  # by position in the block: the projector on the null space


class Omitted(NamedTuple):
    clusters: slice
    jackknife: Refits  # it numbers these clusters from 0
    leverage: Array
    squares: Array  # of some further directions, by cluster
    sums: Array  # of the same


def solve_complement(blocks: Array, right: Array) -> Solved:
    """(I − B_g)⁺ right_g, for B_g that are positive semi-definite and sum to at most I."""
    matrices = np.eye(blocks.shape[-1]) - blocks
    # I − B_g can be singular only if the trace of B_g is near 1 or more, so for k clusters at most.
    doubtful = np.einsum("gii->g", blocks) > 0.9
    right = np.broadcast_to(right, (len(matrices), *right.shape[-2:]))
    inverses, projectors = pseudo_inverses(matrices[doubtful])
    values = np.empty(right.shape)
    values[doubtful] = inverses @ right[doubtful]
    others = ~doubtful if doubtful.any() else slice(None)
    values[others] = np.linalg.solve(matrices[others], right[others])
    return Solved(values, nonzero_among(projectors, np.flatnonzero(doubtful)))


def leave_one_out(regression: Regression) -> Refits:
    """For a regression in one stage."""
    size, count = len(regression.optimum), len(regression.products.rows.sizes)
    deltas, unidentified = np.empty((size, count)).T, dict[int, Array]()

    def store(block: slice, found: Array, nulls: dict[int, Array]) -> None:
        deltas[block] = found.reshape(-1, size)
        unidentified.update({block.start + place: null for place, null in nulls.items()})

    if quicker_by_rows(regression):
        omit_runs(
            regression,
            np.zeros((size, 0)),
            lambda run: store(run.clusters, run.jackknife.deltas, run.jackknife.unidentified),
        )
    else:
        scores = regression.scores[..., None]
        for block, leverage in regression.leverage_blocks():
            store(block, *solve_complement(leverage, -scores[block]))
    return Refits(deltas, regression.to_terms, dict(sorted(unidentified.items())))


def quicker_by_rows(regression: Regression) -> bool:
    """Whether the clusters' rows are quicker than their cross-products, and fit in memory."""
    products, size = regression.products, len(regression.optimum)
    if 4 * products.rows.sizes.max() * len(products.rows.shift) > arrays.CLUSTER_BLOCK_NUMBERS * 8:
        return False
    return regression.instruments is None and (size > _MANY_TERMS or not products.held)


def omit_runs(
    regression: Regression, directions: Array, use: Callable[[Omitted], Result]
) -> list[Result]:
    """`use` takes some clusters at a time, on any thread. `directions` are in the coordinates γ."""
    products, rows = regression.products, regression.products.rows
    loadings = products.loadings(np.column_stack([regression.basis, regression.residual]))

    # Without dummies these are the model's own sums by cluster, which would take another pass.
    wanted = not (regression.dummies or products.held or regression.from_rows)
    count = len(rows.sizes) * wanted
    scores, traces = np.empty((len(regression.optimum), count)), np.empty(count)

    def work(clusters: slice, batch: Batch, order: Array) -> Result:
        sizes, unsorted = rows.sizes[clusters], batch.scaled(batch.project(loadings))
        layout = Layers(sizes) if sizes.max() * sizes.mean() < len(sizes) / 8 else Runs(sizes)
        values, back = unsorted.take(order[layout.rows], axis=1), np.empty(len(sizes), np.intp)
        back[layout.groups] = np.arange(len(sizes))
        basis, errors = values[:-1], values[-1]
        leverage = layout.sums(np.einsum("ji,ji->i", basis, basis))[back]
        further = directions.T @ basis
        sums = layout.sums(further).take(back, axis=1)
        squares = layout.sums(np.square(further, out=further)).take(back, axis=1)
        first, unidentified = layout.sums(basis * errors), dict[int, Array]()
        if wanted:
            scores[:, clusters], traces[clusters] = first.take(back, axis=1), leverage
        if leverage.max() < _SMALL_LEVERAGE:
            deltas = _series(basis, first, layout, leverage.max()).take(back, axis=1).T
        else:
            deltas, unidentified = without_groups(unsorted.T[order], sizes, len(basis))
        jackknife = Refits(deltas, regression.to_terms, unidentified)
        return use(Omitted(clusters, jackknife, leverage, squares.T, sums.T))

    width = len(rows.shift)
    found = list(map_runs(rows, work, max(_RUN_NUMBERS // width, width)))
    if wanted:
        regression.from_rows = scores.T, traces
    return found


def _series(basis: Array, term: Array, layout: Layers | Runs, largest: float) -> Array:
    """−(s + Bs + B²s + …), from the `term` s. No eigenvalue of B exceeds its trace."""
    total, left = -term, largest
    while left > _SERIES_ERROR:
        spread = layout.spread(term)
        term = layout.sums(np.multiply(basis, np.einsum("ji,ji->i", basis, spread), out=spread))
        total -= term
        left *= largest
    return total


def without_groups(values: Array, sizes: Array, reported: int) -> Solved:
    """The change in the last `reported` coordinates without each group of adjacent rows.

    `values` has a row for each row of the data: the basis, and then the residual.
    """
    starts, width = np.cumsum(sizes) - sizes, values.shape[1]
    deltas, unidentified = np.empty((len(sizes), reported)), dict[int, Array]()
    for groups, length in _equal_sized(sizes, width):
        rows = values[starts[groups, None] + np.arange(length)]
        basis, residual = rows[..., :-1], rows[..., -1:]
        if length < width - 1:
            solved = solve_complement(basis @ transposed(basis), residual)
            found = transposed(basis[..., -reported:]) @ solved.values
            nulls = {g: null @ basis[g] for g, null in solved.unidentified.items()}
        else:
            found, nulls = solve_complement(outer_sum(basis), transposed(basis) @ residual)
        deltas[groups] = -found[:, -reported:, 0]
        for position, null in nulls.items():
            unidentified |= nonzero_among(null[None, :, -reported:], groups[[position]])
    return Solved(deltas, dict(sorted(unidentified.items())))


def _equal_sized(sizes: Array, width: int) -> Iterator[tuple[Array, int]]:
    """Groups of one size, a block at a time."""
    for length in np.unique(sizes).tolist():
        groups = np.flatnonzero(sizes == length)
        for block in slices(len(groups), arrays.BATCH_NUMBERS // (length * width)):
            yield groups[block], length

"""Dummies for the absorbed levels that cross the clusters, which a refit must estimate again."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from clusterinf import limits
from clusterinf.effects.sweep import Effect, LevelColumns, Sweeper, compact, joint_parts
from clusterinf.errors import EstimationError
from clusterinf.numerics import arrays
from clusterinf.numerics.arrays import Array
from clusterinf.regression.swept_rows import SWEEP_ERROR, SweptRows, in_parts, whole_clusters
from clusterinf.sample.shared_work import Memo
from clusterinf.streaming.products import Products, cholesky, cross_product_kernel, fit_by_cluster
from clusterinf.streaming.rows import Batch, ChangedRows, HeldRows, Rows, add_up

_ROOM = 12  # columns allowed for the dummies in cutting parts, which are cut again as they are read
_CLEAR = 1e-3  # a difference of sums loses over three digits of a dummy that keeps a smaller share


def _adding_dummies(
    parts: list[LevelColumns],
    nested: list[Effect],
    orthogonal: list[LevelColumns] | None,
    own: list[Array],
    batch: Batch,
) -> Iterator[Batch]:
    """The `own` columns at the batch's places, and then the dummies."""
    count = sum(len(part.squares) for part in parts)
    for run in whole_clusters(batch, arrays.BATCH_NUMBERS // count):
        piece = batch.select(run)
        places = piece.ids["place"]
        rows, start = slice(places[0], places[-1] + 1), len(own)
        columns = np.zeros((len(own) + count, len(places)))
        for target, column in zip(columns, own, strict=False):
            target[:] = column[rows]
        dummies = [part.on(rows, part.codes[rows], part.squares) for part in parts]
        for part in dummies:
            values = 1 if part.values is None else part.values
            columns[start + part.codes, np.arange(len(places))] = values
            start += len(part.squares)
        if orthogonal:
            _take_out(orthogonal, rows, dummies, columns[len(own) :])
        elif nested:
            Sweeper([each.on(places) for each in nested], piece.weights).sweep(columns[len(own) :])
        yield Batch(columns, piece.weights, piece.cluster, piece.ids)


def _take_out(
    effect: list[LevelColumns], rows: slice, dummies: list[LevelColumns], columns: Array
) -> None:
    """One effect's fit to the dummies comes from tables, with no sum over each dummy's column."""
    levels = effect[0].codes[rows]
    codes = compact(levels - levels.min())
    level_of = np.empty(codes.max() + 1, int)
    level_of[codes] = levels
    for part in (each.on(rows, codes, each.squares[level_of]) for each in effect):
        columns -= part.spread(np.vstack([each.products(part) for each in dummies]) / part.divisors)


class CrossedDummies:
    """They are swept of the nested effects. Their own sums are the same for every model."""

    def __init__(
        self,
        rows: SweptRows,
        memo: Memo,
        crossed: list[Effect],
        nested: list[Effect],
        count: int,
        orthogonal: list[LevelColumns] | None,
    ) -> None:
        """`orthogonal` are the parts of the nested effect, if there is just one."""
        self._orthogonal = orthogonal
        self._rows, self._memo, self._nested, self._count = rows, memo, nested, count
        self._require_room(len(rows.shift) + count)
        every = memo.once("crossed", lambda: joint_parts(crossed, rows.bare.weights))
        self._parts = [part for parts in every for part in parts]

    def _require_room(self, width: int) -> None:
        sizes = self._rows.sizes
        what = f"Dummies for the {self._count:,} absorbed levels that cross the clusters"
        remedy = "Use cr1, the score bootstrap, or for ols the wild bootstrap's variant 11."
        if width > limits.TERMS:
            raise EstimationError(f"{what} pass the limit of {limits.TERMS:,} terms. {remedy}")
        held = width * (6 * len(sizes) + 6 * int(sizes.max()) + 20 * width)
        limits.require_memory(held, what, remedy)

    def _after(self, columns: list[Array]) -> Rows:
        """Rows that have these columns and then the dummies, which each pass writes out anew."""
        rows, bare, width = self._rows, self._rows.bare, len(columns) + self._count
        places = self._memo.once("places", lambda: np.arange(len(bare.cluster)))
        parts = in_parts(replace(bare, ids=bare.ids | {"place": places}), len(columns) + _ROOM)
        held = HeldRows(parts, rows.sizes, np.zeros(0), rows.weighted, rows.workers)
        change = partial(_adding_dummies, self._parts, self._nested, self._orthogonal, columns)
        return ChangedRows(held, change, rows.sizes, np.zeros(width), rows.weighted)

    @property
    def _noise(self) -> Array:
        return np.concatenate([SWEEP_ERROR * np.sqrt(part.squares) for part in self._parts])

    def _sums_from_tables(self, nested: list[LevelColumns]) -> tuple[Array, list[int]] | None:
        """`_own_sums` in total, as D′D − D′N(N′N)⁻¹N′D, for which no dummy is written out.

        It gives None if some dummy is nearly spanned but not wholly, as that needs every digit.
        """
        if len(nested[0].squares) * self._count > arrays.CLUSTER_BLOCK_NUMBERS:
            return None
        bare = self._rows.bare
        every = Effect(np.zeros_like(bare.cluster)).parts(bare.weights) + self._parts
        unswept = np.block([[down.products(across) for across in every] for down in every])
        sums = unswept.copy()
        for part in nested:
            table = np.hstack([part.products(across) for across in every])
            sums -= table.T @ (table / part.divisors[:, None])
        sums[0, 0] = unswept[0, 0]  # the constant is not swept
        factor, _ = cholesky(sums, np.sqrt(_CLEAR * np.abs(np.diag(unswept))))
        idle, noise = np.diag(factor) == 0, np.append(0, self._noise)
        spanned = np.flatnonzero(idle).tolist()
        remainders = np.linalg.inv(factor + np.diag(idle))  # what those before each leave of it
        if all(self._length(remainders[:, j], nested) <= noise[j] for j in spanned):
            return factor.T @ factor, spanned
        return None

    def _length(self, loadings: Array, nested: list[LevelColumns]) -> float:
        """Of a combination of the constant and the swept dummies, from the rows."""
        starts = np.cumsum([1, *(len(part.squares) for part in self._parts[:-1])])
        constant, *by_part = np.split(loadings, starts)
        column = reduce(np.add, map(LevelColumns.spread, self._parts, by_part))
        for part in nested:
            column -= part.fitted(column)
        column += constant
        return float(np.linalg.norm(self._rows.bare.scaled(column)))

    def _own_sums(self, by_cluster: bool) -> tuple[Array, list[int]]:
        """Cross-products of the constant and the dummies, and which of them add nothing."""
        if (
            self._orthogonal
            and not by_cluster
            and (found := self._sums_from_tables(self._orthogonal))
        ):
            return found
        rows = self._after(self._rows.columns[:1])
        kernel = partial(cross_product_kernel, by_cluster, None)
        (sums,) = add_up(rows, kernel, ordered=by_cluster)
        return sums, Products(rows, sums, np.append(0, self._noise), by_cluster=False).spanned

    def _sums_with(self, column: Array, by_cluster: bool) -> Array:
        """The column is swept of the nested effects already, so here the dummies need not be."""
        if not by_cluster:
            return np.concatenate([part.sums(column) for part in self._parts])
        cluster, count, found = self._rows.bare.cluster, len(self._rows.sizes), []
        for number, part in enumerate(self._parts):
            levels = len(part.squares)
            cells = self._memo.once(("cells", number), partial(_cells, cluster, part))
            values = column if part.weighted is None else column * part.weighted
            found.append(np.bincount(cells, values, count * levels).reshape(count, levels))
        return np.hstack(found)

    def products(self, noise: Array) -> Products:
        """Of the swept columns, whose errors are `noise`, and then the dummies."""
        rows, memo, extended = self._rows, self._memo, self._after(self._rows.columns)
        by_cluster, width, swept = fit_by_cluster(extended), len(rows.shift), rows.cross_products
        own_sums = partial(self._own_sums, by_cluster)
        own, spanned = memo.once(("dummies", by_cluster), own_sums)
        sums = np.zeros((*own.shape[:-2], len(extended.shift), len(extended.shift)))
        sums[..., :width, :width] = swept if swept.ndim == own.ndim else swept.sum(axis=0)
        sums[..., width:, width:] = own[..., 1:, 1:]
        sums[..., 0, width:] = sums[..., width:, 0] = own[..., 0, 1:]

        def with_dummies(position: int) -> Array:
            compute = partial(self._sums_with, rows.columns[position], by_cluster)
            key = "with dummies", rows.keys[position], by_cluster
            return compute() if position == rows.outcome else memo.once(key, compute)

        for position, found in enumerate(rows.workers.map(with_dummies, range(1, width)), 1):
            sums[..., position, width:] = sums[..., width:, position] = found
        idle = [width - 1 + position for position in spanned]
        return Products(extended, sums, np.concatenate([noise, self._noise]), spanned=idle)


def _cells(cluster: Array, part: LevelColumns) -> Array:
    return np.asarray(cluster.astype(np.intp) * len(part.squares) + part.codes)

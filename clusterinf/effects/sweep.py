"""Absorbed effects and slopes, and sweeping them out of columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from clusterinf.effects.schur import Schur, Solver
from clusterinf.effects.slopes import remainders
from clusterinf.effects.tables import Pattern, dense_table
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.linalg import EPSILON

TOLERANCE = 1e-13  # on the normal equations, relative to the column
_NO_SPREAD = 1e-22  # what is left of a slope in a level, as a share of its sum of squares
_THIN = 1e-4  # cross-products lose over four digits of a remainder with a smaller share
_MOST_EXACT, _MOST_CELLS = 400, 8_000_000  # unknowns solved for directly, and their table's size


def compact(codes: Array) -> Array:
    """The same levels, numbered from 0 without gaps."""
    return np.asarray(np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def nested_in(codes: Array, coarser: Array) -> bool:
    """Whether each level of `codes` lies within one level of `coarser`."""
    coarser_of = np.empty(codes.max() + 1, coarser.dtype)
    coarser_of[codes] = coarser
    return bool((coarser_of[codes] == coarser).all())


def _times(values: Array | None, factor: Array | None) -> Array | None:
    """None stands for ones."""
    return values if factor is None else factor if values is None else values * factor


class LevelColumns(NamedTuple):
    """One column for each level: its dummy, times `values` if there are any."""

    codes: Array
    values: Array | None
    weighted: Array | None  # the values times the rows' weights
    squares: Array  # by level; 0 where the column adds nothing
    error: float = 0.0  # the share of the values that is rounding
    unresolved: bool = False  # rounding may be all that makes it add nothing in some level

    @property
    def divisors(self) -> Array:
        return np.where(self.squares != 0, self.squares, np.inf)

    def sums(self, column: Array) -> Array:
        return np.bincount(self.codes, _times(column, self.weighted), len(self.squares))

    def spread(self, by_level: Array) -> Array:
        taken = by_level.take(self.codes, axis=-1)
        return taken if self.values is None else np.multiply(taken, self.values, out=taken)

    def fitted(self, column: Array) -> Array:
        return self.spread(self.sums(column) / self.divisors)

    def on(self, rows: slice, codes: Array, squares: Array) -> "LevelColumns":
        """Of some rows, whose levels may be numbered anew."""
        values, weighted = (None if v is None else v[rows] for v in (self.values, self.weighted))
        return LevelColumns(codes, values, weighted, squares)

    def products(self, other: "LevelColumns") -> Array:
        """The weighted cross-products of these columns with the other's."""
        shape = len(self.squares), len(other.squares)
        return dense_table(self.codes, other.codes, _times(self.weighted, other.values), shape)


def _remainder(
    codes: Array, values: Array, parts: list[LevelColumns], weights: Array | None
) -> LevelColumns:
    """What some orthogonal `parts` leave of `values`, as a column for each level of `codes`."""
    size = np.abs(np.bincount(codes, _times(values * values, weights)))
    rounded = 0.0  # taking out a mean rounds nothing that the second round would not mend
    for part in parts * 2:  # twice is enough
        fitted = part.fitted(values)
        values = values - fitted
        rounded += 0.0 if part.values is None else float(fitted @ fitted)
    squares = np.bincount(codes, _times(values * values, weights))
    squares[np.abs(squares) <= _NO_SPREAD * size] = 0
    values = values * (squares != 0)[codes]
    error = EPSILON * (rounded / left) ** 0.5 if (left := float(values @ values)) else 0.0
    return LevelColumns(codes, values, _times(values, weights), squares, error)


@dataclass(frozen=True, eq=False)
class Effect:
    codes: Array  # each row's level
    constant: bool = True
    slopes: tuple[Array, ...] = ()

    def on(self, rows: Array | slice) -> "Effect":
        return Effect(compact(self.codes[rows]), self.constant, tuple(s[rows] for s in self.slopes))

    def parts(self, weights: Array | None) -> list[LevelColumns]:
        """Its constant and its slopes, made orthogonal within each level."""
        return self._unweighted if weights is None else self._parts(weights)

    @cached_property
    def _unweighted(self) -> list[LevelColumns]:
        """The sweep, the count of parameters and the warnings all ask for these."""
        return self._parts(None)

    def _parts(self, weights: Array | None) -> list[LevelColumns]:
        codes = self.codes
        parts = []
        if self.constant:
            parts.append(LevelColumns(codes, None, weights, np.bincount(codes, weights) * 1.0))
        for slope in self.slopes:
            parts.append(part := _remainder(codes, slope, parts, weights))
            size = np.abs(np.bincount(codes, _times(slope * slope, weights)))
            if (np.abs(part.squares) < EPSILON * size).any():
                return parts[: self.constant] + self._close_slopes(weights)
        return parts

    def _close_slopes(self, weights: Array | None) -> list[LevelColumns]:
        """For slopes whose remainders would lose half their digits in plain arithmetic."""
        columns = [np.ones(len(self.codes))] * self.constant + list(self.slopes)
        return [
            LevelColumns(
                self.codes, r.values, _times(r.values, weights), r.squares, r.error, r.unresolved
            )
            for r in remainders(self.codes, columns, weights)[self.constant :]
        ]

    def ranks(self) -> Array:
        """For each level, the rank of its own columns."""
        return np.asarray(sum(part.squares != 0 for part in self.parts(None)))


def joint_parts(effects: Sequence[Effect], weights: Array | None) -> list[list[LevelColumns]]:
    """Each effect's parts, with its slopes cleared of what the effects nested in it span.

    Beside county effects, a state's slopes on a year and its square are thus centred. Left as they
    are, they would lie too near the counties' dummies for cross-products to tell them apart.
    """
    order = sorted(
        range(len(effects)), key=lambda j: (-effects[j].codes.max(), not effects[j].constant)
    )
    found = {}
    for place, j in enumerate(order):
        own, earlier = effects[j], (effects[k] for k in order[:place])
        finer = [each for each in earlier if own.slopes and nested_in(each.codes, own.codes)]
        constant = any(each.constant for each in (own, *finer))
        slopes = tuple(slope for each in (*finer, own) for slope in each.slopes)
        parts = (Effect(own.codes, constant, slopes) if finer else own).parts(weights)
        found[j] = parts[: own.constant] + parts[len(parts) - len(own.slopes) :]
    return [found[j] for j in range(len(effects))]


def _thin_remainders(
    own: list[LevelColumns], others: Sequence[Effect], weights: Array | None
) -> Iterator[LevelColumns]:
    """The little that slopes alone leave of the other effects' common constant and slopes.

    Slopes on a year and its square all but span a constant. The rest is in the effects' span
    already, but cross-products see it only as a column of its own.
    """
    everyone, parts = np.zeros_like(own[0].codes), list(own)
    common = [np.ones(len(everyone))] * any(each.constant for each in others)
    for values in (*common, *(slope for each in others for slope in each.slopes)):
        parts.append(left := _remainder(everyone, values, parts, weights))
        size = values @ (values if weights is None else values * weights)
        if 0 < abs(left.squares[0]) < _THIN * abs(size):
            yield left


class Sweeper:
    """Weighted least-squares residuals on any number of effects.

    The largest effect is removed exactly. The others' levels solve its Schur complement, whose size
    follows the levels and not the rows. It is prepared once, so a further column costs little.
    """

    def __init__(
        self, effects: Sequence[Effect], weights: Array | None, like: "Sweeper | None" = None
    ) -> None:
        """`like` has the same effects under other weights, and lends its tables' patterns."""
        sizes = [e.codes.max() * (e.constant + len(e.slopes)) for e in effects]
        order = sorted(range(len(effects)), key=lambda j: -sizes[j])
        by_size = [effects[j] for j in order]
        every = joint_parts(by_size, weights)
        self.parts = [every[order.index(j)] for j in range(len(effects))]
        self._weights, self._largest = weights, every[0]
        self._others = [part for parts in every[1:] for part in parts]
        for j in (j for j, effect in enumerate(by_size) if not effect.constant):
            self._others += _thin_remainders(every[j], by_size[:j] + by_size[j + 1 :], weights)
        self.error = max(part.error for part in (*self._largest, *self._others))
        self._bounds = np.cumsum([0, *(len(part.squares) for part in self._others)])
        self._patterns: dict[tuple[int, int], Pattern] = like._patterns if like else {}
        if self._others:
            self._solve = self._solver()

    def _solver(self) -> Solver:
        others, unknowns = self._others, self._bounds[-1]
        cells, rows = unknowns * len(self._largest[0].squares), len(others[0].codes)
        few = unknowns <= _MOST_EXACT and cells <= max(_MOST_CELLS, rows)
        among = {
            (a, b): self._table(others[a], others[b], few)
            for a, b in combinations(range(len(others)), 2)
            if others[a].codes is not others[b].codes  # one effect's parts are orthogonal
        }
        between = [[self._table(part, other, few) for other in others] for part in self._largest]
        divisors = [part.divisors for part in self._largest]
        schur = Schur([part.squares for part in others], among, between, divisors)
        return schur.dense_solver() if few else schur.sparse_solver(self.error)

    def _table(self, down: LevelColumns, across: LevelColumns, dense: bool) -> Any:
        """The weighted cross-products of two parts' columns."""
        shape = len(down.squares), len(across.squares)
        if dense or (shape[1] <= _MOST_EXACT and shape[0] * shape[1] <= 2 * len(down.codes)):
            return down.products(across)
        if (key := (id(down.codes), id(across.codes))) not in self._patterns:
            self._patterns[key] = Pattern.of(down.codes, across.codes, shape)
        return self._patterns[key].table(_times(down.weighted, across.values))

    def _demean(self, column: Array) -> None:
        for part in self._largest:
            column -= part.fitted(column)

    def sweep(self, columns: Array, tolerance: float = TOLERANCE) -> None:
        """Replace each row of `columns` by its residual, whose digits no other row affects."""
        # Past the columns' own rounding, the steps would chase directions that are not there.
        tolerance = max(tolerance, self.error)
        for column in columns:
            self._demean(column)
            if not self._others:
                continue
            sums = np.concatenate([part.sums(column) for part in self._others])
            squares = column @ np.asarray(_times(column, self._weights))
            solution = self._solve(sums, tolerance**2 * abs(squares))
            for part, own in zip(self._others, np.split(solution, self._bounds[1:-1]), strict=True):
                column -= part.spread(own)
            self._demean(column)


def _lone_rows(effect: Effect, counts: Array, left: Array) -> Array:
    """Only a level with no more rows than columns can have no more rows than its rank."""
    small = (counts > 0) & (counts <= effect.constant + len(effect.slopes))
    rows = np.flatnonzero(small[effect.codes] & left) if small.any() else np.zeros(0, int)
    if not (effect.slopes and len(rows)):
        return rows
    own = effect.on(rows)
    return np.asarray(rows[(np.bincount(own.codes) <= own.ranks())[own.codes]])


def singletons(effects: Sequence[Effect], keep: Array) -> Array:
    """The kept rows whose level has no more rows than columns, once other such rows have gone."""
    left = keep.copy()
    counts = [np.bincount(effect.codes, left).astype(int) for effect in effects]
    while True:
        pairs = zip(effects, counts, strict=True)
        leaving = np.unique(np.concatenate([_lone_rows(*pair, left) for pair in pairs]))
        if not len(leaving):
            return np.asarray(keep & ~left)
        left[leaving] = False
        for count, effect in zip(counts, effects, strict=True):
            np.subtract.at(count, effect.codes[leaving], 1)

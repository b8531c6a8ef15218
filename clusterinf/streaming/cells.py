"""Row scores summed in cells other than the clusters: second clusters, pairs, periods, rows."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from math import prod

import numpy as np

from clusterinf.errors import DataError
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.groups import Grouped, merge, merge_parts, sum_by
from clusterinf.numerics.linalg import outer_sum
from clusterinf.streaming.rows import Batch, RowKernel, Rows, add_up

WAYS = ("cluster", "second", "third", "fourth")  # the ids of a batch that hold its clusters


@dataclass(frozen=True)
class WideCell:
    """Three ids or more share 64 bits only if their counts are known."""

    counts: tuple[tuple[str, int], ...]


Cell = tuple[str, ...] | WideCell  # the first is one or two of a batch's ids
Joining = Callable[[Array], Array]  # from cells' codes to their units', where a unit has several
_LOW_BITS = 32


def low_id(codes: Array) -> Array:
    """The second id of cells that have two."""
    return np.asarray(codes & (2**_LOW_BITS - 1))


def signed_cells(counts: Mapping[str, int]) -> list[tuple[Cell, int]]:
    """Inclusion and exclusion over ids that have these numbers of codes."""
    if prod(counts.values()) >= 2**63:
        raise DataError("the ids of 'cluster' have too many combinations to count. Coarsen one.")
    return [
        (
            roles if size < 3 else WideCell(tuple((role, counts[role]) for role in roles)),
            (-1) ** (size + 1),
        )
        for size in range(1, len(counts) + 1)
        for roles in combinations(counts, size)
    ]


def cell_codes(cell: Cell, batch: Batch) -> Array:
    counts = cell.counts if isinstance(cell, WideCell) else [(role, 2**_LOW_BITS) for role in cell]
    codes = batch.ids[counts[0][0]].astype(np.int64)
    for role, count in counts[1:]:
        codes = codes * count + batch.ids[role]
    return codes


def _part_cells(
    kernel: RowKernel, cell: Cell, joining: Joining, batches: Iterable[Batch]
) -> list[Grouped]:
    pieces = [sum_by(joining(cell_codes(cell, batch)), kernel(batch)) for batch in batches]
    return [merge(pieces)] if pieces else []


def cell_sums(rows: Rows, kernel: RowKernel, cell: Cell, joining: Joining | None = None) -> Grouped:
    return merge_parts(rows.map(partial(_part_cells, kernel, cell, joining or np.asarray)))


def row_meat(rows: Rows, kernel: RowKernel) -> Array:
    return add_up(rows, lambda batch: [outer_sum(kernel(batch).T)])[0]

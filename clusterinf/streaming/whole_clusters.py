"""A pass that sees each cluster's rows together, whichever parts they lie in."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from clusterinf.numerics import arrays
from clusterinf.numerics.arrays import Array
from clusterinf.numerics.groups import stable_order
from clusterinf.streaming.progress import tracked
from clusterinf.streaming.rows import Batch, ChangedRows, HeldRows, Result, Rows, batches_of
from clusterinf.streaming.workers import in_parallel

# Takes some neighbouring clusters, their rows, and the order that sorts those by cluster.
RunTask = Callable[[slice, Batch, Array], Result]


def map_runs(rows: Rows, task: RunTask[Result], length: int) -> Iterator[Result]:
    """The task's result for each run of clusters, which has about `length` rows."""
    if isinstance(rows, HeldRows | ChangedRows) and rows.held:  # a run is made where it is used

        def on_run(run: slice) -> Result:
            return _on_run(task, list(batches_of(rows, run)), run)

        yield from in_parallel(rows.threads, on_run, _cuts(rows.sizes, length), "Clusters")
        return
    blocks = _cuts(rows.sizes, arrays.CLUSTER_BLOCK_NUMBERS // len(rows.shift))
    for block in tracked(blocks, "Clusters", len(blocks)):
        batches = list(batches_of(rows, block))
        runs = _cuts(rows.sizes[block], length)
        runs = [slice(block.start + run.start, block.start + run.stop) for run in runs]
        yield from rows.threads.map(partial(_on_run, task, batches), runs)
        del batches  # or they would stay while the next block is read


def _cuts(sizes: Array, rows: int) -> list[slice]:
    """Runs of clusters that hold about so many rows."""
    ends = np.cumsum(sizes)
    wanted = np.arange(0, ends[-1], max(rows, 1))
    starts = np.unique(np.searchsorted(ends, wanted, side="right")).tolist()
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(sizes)], strict=True)]


def _on_run(task: RunTask[Result], batches: list[Batch], clusters: slice) -> Result:
    pieces = [batch.within(clusters) for batch in batches]
    first, *others = [piece for piece in pieces if len(piece.cluster)]
    batch = first.followed_by(others) if others else first
    return task(clusters, batch, stable_order(batch.cluster - clusters.start))

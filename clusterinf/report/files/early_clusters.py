"""clusters.csv, written by another thread while the run goes on.

The rows go to a file with no name, so a run that fails or is killed leaves nothing behind.
"""

import os
import shutil
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from clusterinf.core.progress import timed
from clusterinf.report.drawing.csv import write_cluster_rows, write_clusters
from clusterinf.report.files.atomic import nearest_existing, sync

# polars needs about so many cells, and rows, at a time to be at its quickest.
PIECE_CELLS, PIECE_ROWS = 500_000, 8_000
_COPIED_BYTES = 1 << 20

Columns = dict[str, Any]


class _Piece(NamedTuple):
    start: int
    stop: int
    rows: int
    width: int  # the columns that were known when it was written


class EarlyClusters:
    """Implements `ClusterSink` and `Placed`. A small table is left to be written at the end."""

    def __init__(self, models: Sequence[str], folder: Path) -> None:
        self._coming, self._folder = list(reversed(models)), folder
        self._lock, self._pool = threading.Lock(), ThreadPoolExecutor(1)
        self._models: dict[str, Columns] = {}
        self._names: dict[str, None] = {}
        self._taken = 0  # rows of the model whose turn it is
        self._waiting: list[tuple[str, Columns]] = []
        self._jobs: list[Future[None]] = []
        self._whole: Future[IO[bytes]] | None = None
        # These two are the writing thread's. The pieces are in the last file.
        self._files: list[IO[bytes]] = []
        self._pieces: list[_Piece] = []

    def offer(self, model: str, columns: Columns, ready: int) -> None:
        with self._lock:
            if model == self._coming[-1] and ready - self._taken >= PIECE_ROWS:
                self._take(model, columns, ready)

    def complete(self, model: str, columns: Columns) -> None:
        with self._lock:
            if columns:
                self._models[model] = columns
                self._take(model, columns, len(columns["cluster"]))
            self._coming.pop()
            self._taken = 0
            if self._jobs and not self._coming:
                if self._waiting:
                    self._hand_over()
                self._whole = self._pool.submit(self._finish)

    def _take(self, model: str, columns: Columns, ready: int) -> None:
        if ready > self._taken:
            self._names |= dict.fromkeys(columns)
            self._waiting.append((model, {n: c[self._taken : ready] for n, c in columns.items()}))
            self._taken = ready
        rows = _height(self._waiting)
        if rows >= PIECE_ROWS and rows * len(self._names) >= PIECE_CELLS:
            self._hand_over()

    def _hand_over(self) -> None:
        self._jobs.append(self._pool.submit(self._write, self._waiting, list(self._names)))
        self._waiting = []

    def _write(self, rows: list[tuple[str, Columns]], names: list[str]) -> None:
        if not self._files:
            self._begin_file(rows[0], names)
        file = self._files[-1]
        start = file.seek(0, os.SEEK_END)
        write_cluster_rows(rows, names, file, header=False)
        self._pieces.append(_Piece(start, file.seek(0, os.SEEK_END), _height(rows), len(names)))
        if self._pieces[-1].stop >= 2 * self._pieces[0].stop:
            self._widen(rows[0], names)  # only as the file doubles, so that the copying is bounded

    def _begin_file(self, model: tuple[str, Columns], names: list[str]) -> None:
        self._files.append(_nameless_file(self._folder))
        no_rows = {name: column[:0] for name, column in model[1].items()}
        write_cluster_rows([(model[0], no_rows)], names, self._files[-1], header=True)

    def _widen(self, model: tuple[str, Columns], names: list[str]) -> None:
        """Copy the pieces into one that has all of `names`, unless they have them already."""
        if self._pieces[0].width < len(names):
            self._begin_file(model, names)
            narrow, wide = self._files[-2:]
            start, rows = wide.seek(0, os.SEEK_END), sum(piece.rows for piece in self._pieces)
            for piece in self._pieces:
                _copy(narrow, piece, len(names), wide)
            narrow.close()
            self._pieces = [_Piece(start, wide.seek(0, os.SEEK_END), rows, len(names))]

    def _finish(self) -> IO[bytes]:
        for job in self._jobs:
            job.result()
        self._widen(next(iter(self._models.items())), list(self._names))
        sync(self._files[-1])  # now, while the other files are laid out
        return self._files[-1]

    @timed()
    def place(self, path: Path) -> None:
        # If the early writing failed, the usual way is tried, and says why if it fails too.
        whole = self._whole.result() if self._whole and not self._whole.exception() else None
        if whole is None:
            self._close_files()
        elif _link(whole, path):
            return
        with path.open("wb") as file:
            if whole is None:
                write_clusters(self._models, file)
            else:
                whole.seek(0)
                shutil.copyfileobj(whole, file, _COPIED_BYTES)

    def _close_files(self) -> None:
        for file in self._files:
            with suppress(OSError):
                file.close()

    def close(self) -> None:
        """It does not wait for rows that nobody wants any more."""
        if self._jobs:
            for job in self._jobs:
                job.cancel()
            self._pool.submit(self._close_files)
        self._pool.shutdown(wait=False)


def _height(models: list[tuple[str, Columns]]) -> int:
    return sum(len(columns["cluster"]) for _, columns in models)


def _nameless_file(folder: Path) -> IO[bytes]:
    """On the disk that will hold the folder."""
    existing = nearest_existing(folder)
    with suppress(OSError, AttributeError):  # only Linux can give such a file a name afterwards
        return open(os.open(existing, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b", buffering=0)
    import tempfile

    return tempfile.TemporaryFile(dir=existing, buffering=0)


def _link(file: IO[bytes], path: Path) -> bool:
    with suppress(OSError):
        descriptors = os.open("/proc/self/fd", os.O_RDONLY)
        try:
            os.link(str(file.fileno()), path, src_dir_fd=descriptors)
        finally:
            os.close(descriptors)
        return True
    return False


def _copy(source: IO[bytes], piece: _Piece, width: int, target: IO[bytes]) -> None:
    """Each row gains an empty cell for each column that later models brought."""
    spare = width - piece.width
    left, gained = piece.stop - source.seek(piece.start), 0
    while block := source.read(min(left, _COPIED_BYTES)):
        wide = block.replace(b"\n", b"," * spare + b"\n") if spare else block
        if target.write(wide) < len(wide):
            raise OSError("the disk is full")
        left, gained = left - len(block), gained + len(wide) - len(block)
    if gained != spare * piece.rows:
        raise ValueError("a name holds a line break, so the rows must be written again")

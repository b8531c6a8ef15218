"""clusters.csv, written by another thread while the run goes on.

The rows go to a file with no name, so a run that fails or is killed leaves nothing behind.
"""

import os
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from clusterinf.core.progress import timed
from clusterinf.report.drawing.csv import write_cluster_rows, write_clusters

# polars needs about so many cells, and rows, at a time to be at its quickest.
PIECE_CELLS, PIECE_ROWS = 500_000, 8_000
_COPIED_BYTES = 1 << 20

Columns = dict[str, Any]


class _Piece(NamedTuple):
    start: int
    stop: int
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
        self._pieces: list[Future[_Piece]] = []
        self._file: IO[bytes] | None = None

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
            if self._pieces and self._waiting and not self._coming:
                self._hand_over()

    def _take(self, model: str, columns: Columns, ready: int) -> None:
        if ready > self._taken:
            self._names |= dict.fromkeys(columns)
            self._waiting.append((model, {n: c[self._taken : ready] for n, c in columns.items()}))
            self._taken = ready
        rows = sum(len(own["cluster"]) for _, own in self._waiting)
        if rows >= PIECE_ROWS and rows * len(self._names) >= PIECE_CELLS:
            self._hand_over()

    def _hand_over(self) -> None:
        self._pieces.append(self._pool.submit(self._write, self._waiting, list(self._names)))
        self._waiting = []

    def _write(self, rows: list[tuple[str, Columns]], names: list[str]) -> _Piece:
        if self._file is None:
            self._file = _nameless_file(self._folder)
            _write_header(rows[0], names, self._file)
        start = self._file.seek(0, os.SEEK_END)
        write_cluster_rows(rows, names, self._file, header=False)
        return _Piece(start, self._file.seek(0, os.SEEK_END), len(names))

    @timed()
    def place(self, path: Path) -> None:
        # If the early writing failed, the usual way is tried, and says why if it fails too.
        failed = any(piece.exception() for piece in self._pieces)
        pieces = [] if failed else [piece.result() for piece in self._pieces]
        widened = bool(pieces) and pieces[0].width < len(self._names)
        if pieces and not widened and self._file and _link(self._file, path):
            return
        with path.open("wb") as file:
            if pieces and self._file and not (widened and self._has_line_breaks()):
                _write_header(next(iter(self._models.items())), list(self._names), file)
                for piece in pieces:
                    _copy(self._file, piece, len(self._names), file)
            else:
                write_clusters(self._models, file)

    def _has_line_breaks(self) -> bool:
        return any(
            "\n" in model or columns["cluster"].str.contains("\n", literal=True).any()
            for model, columns in self._models.items()
        )

    def close(self) -> None:
        """It does not wait for rows that nobody wants any more."""
        if self._pieces:
            for piece in self._pieces:
                piece.cancel()
            self._pool.submit(lambda: self._file and self._file.close())
        self._pool.shutdown(wait=False)


def _write_header(model: tuple[str, Columns], names: list[str], file: IO[bytes]) -> None:
    no_rows = {name: column[:0] for name, column in model[1].items()}
    write_cluster_rows([(model[0], no_rows)], names, file, header=True)


def _nameless_file(folder: Path) -> IO[bytes]:
    """On the disk that will hold the folder."""
    existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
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
    end = b"," * (width - piece.width) + b"\n"
    left = piece.stop - source.seek(piece.start)
    while block := source.read(min(left, _COPIED_BYTES)):
        target.write(block if width == piece.width else block.replace(b"\n", end))
        left -= len(block)

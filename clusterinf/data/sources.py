"""Opening a path or a frame as a source, by its format."""

import os
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from clusterinf.data.cleaning import Cleaner, tidy_names
from clusterinf.data.parquet import ParquetSource, readable
from clusterinf.data.table import Source, Table, frame_parts
from clusterinf.errors import DataError, SpecError, excerpt, suggest
from clusterinf.spec.types import DataSpec

_LABELLED = {".dta": "stata", ".sav": "spss", ".zsav": "spss"}
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


class FrameSource:
    """Typed columns that are loaded whole."""

    def __init__(
        self,
        format: str,
        columns: list[str],
        load: Callable[[Sequence[str]], pl.DataFrame],
        cleaner: Cleaner,
    ) -> None:
        self._names = tidy_names(columns, cleaner.file)
        self.name, self.format, self.columns = cleaner.file, format, list(self._names)
        self.assumed: dict[str, str | int] = {}
        self._load, self._cleaner = load, cleaner

    def read(self, columns: Sequence[str], ids: Collection[str]) -> Table:
        stored = {self._names[name]: name for name in columns}
        frame = self._cleaner.typed(self._load(list(stored)).rename(stored))
        return Table(frame_parts(frame), frame.clear())


def open_frame(frame: Any, options: DataSpec) -> Source:
    cleaner = Cleaner(options, "the data frame")
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        lazy = frame.lazy()
        names = lazy.collect_schema().names()
        return FrameSource("frame", names, lambda c: _select(lazy, c).collect(), cleaner)
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise SpecError(f"data must be a path, or a polars or pandas frame, not {type(frame)}.")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    names = [str(name) for name in frame.columns]

    def load(columns: Sequence[str]) -> pl.DataFrame:
        return pl.DataFrame([_from_pandas(n, frame.iloc[:, names.index(n)]) for n in columns])

    return FrameSource("frame", names, load, cleaner)


def _select(frame: pl.LazyFrame, columns: Sequence[str]) -> pl.LazyFrame:
    return frame.select(pl.selectors.by_name(name) for name in columns)


def _from_pandas(name: str, column: Any) -> pl.Series:
    """Convert without pyarrow, which polars would need for text and nullable types."""
    if getattr(column.dtype, "char", "O") != "O":  # a plain numpy type
        return pl.Series(name, column.to_numpy())
    return pl.Series(name, column.astype(object).where(column.notna(), None).tolist(), strict=False)


def open_path(path: Path, options: DataSpec) -> Source:
    cleaner = Cleaner(options, os.path.normpath(path))
    try:
        if path.is_dir() or (not path.exists() and any(mark in str(path) for mark in "*?[")):
            return _open_parts(path, cleaner)
        if not path.is_file() and path.exists():
            content = path.read_bytes()  # a pipe can be read only once
            return _open_text(content, cleaner)
        with path.open("rb") as file:
            magic = file.read(4)
    except FileNotFoundError:
        siblings = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        raise DataError(
            f"there is no data file {cleaner.file}; a spec's path counts from the spec's folder. "
            + suggest(path.name, sorted(siblings), "files there")
        ) from None
    except (OSError, ValueError) as error:
        raise DataError(
            f"cannot read {cleaner.file}: {getattr(error, 'strerror', error)}."
        ) from None
    suffix = path.suffix.lower()
    if not magic:
        raise DataError(f"{cleaner.file} is empty. It needs a header and rows of data.")
    if suffix in (".parquet", ".pq") or (magic == b"PAR1" and suffix not in (".csv", ".tsv")):
        return ParquetSource([path], path.parent, cleaner)
    if suffix in _LABELLED:
        return _open_labelled(path, _LABELLED[suffix], cleaner)
    if suffix in _WORKBOOKS:
        from clusterinf.data.workbook import open_workbook

        return open_workbook(path, cleaner)
    return _open_text(path, cleaner)


def _open_text(content: Path | bytes, cleaner: Cleaner) -> Source:
    from clusterinf.data.delimited import DelimitedSource
    from clusterinf.data.text_file import TextFile

    return DelimitedSource(TextFile(content, cleaner.file, cleaner.options.encoding), cleaner)


def _open_parts(path: Path, cleaner: Cleaner) -> Source:
    root = next(folder for folder in (path, *path.parents) if folder.is_dir())
    found = [path] if root == path else root.glob(str(path.relative_to(root)))
    files = sorted(
        {
            file
            for match in found
            for file in (match.rglob("*") if match.is_dir() else [match])
            if _is_part(file, root, named=file == match)
        }
    )
    if not files:
        raise DataError(f"{cleaner.file} matches no Parquet file. Only Parquet comes in parts.")
    return ParquetSource(files, root, cleaner)


def _is_part(file: Path, root: Path, named: bool) -> bool:
    """Writers keep markers and unfinished parts under names that start with _ or a dot."""
    steps = file.parts[len(root.parts) :]
    if not file.is_file() or any(s.startswith(("_", ".")) and "=" not in s for s in steps):
        return False
    if named or file.suffix.lower() in (".parquet", ".pq"):
        return True
    with file.open("rb") as opened:
        return opened.read(4) == b"PAR1"


def _open_labelled(path: Path, format: str, cleaner: Cleaner) -> Source:
    from polars_readstat import scan_readstat

    def guarded(action: Callable[[], Any]) -> Any:
        with readable(cleaner.file, f"a {format} file"):
            try:
                return action()
            except (RuntimeError, ValueError) as error:
                raise OSError(excerpt(str(error))) from None

    scan = guarded(lambda: scan_readstat(str(path), preserve_order=True))
    names = guarded(lambda: scan.collect_schema().names())
    return FrameSource(format, names, lambda c: guarded(_select(scan, c).collect), cleaner)

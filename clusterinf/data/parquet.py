"""Parquet files, folders and globs, read a slice at a time."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from clusterinf.core.arrays import slices
from clusterinf.data.cleaning import Cleaner
from clusterinf.data.table import Table, rows_per_part
from clusterinf.errors import DataError, excerpt


@contextmanager
def readable(path: object, kind: str) -> Iterator[None]:
    """Turn a reader's failure on a damaged file into one message."""
    try:
        yield
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = excerpt(str(error).strip().partition("\n")[0], 200)
        raise DataError(
            f"cannot read {path} as {kind}: {reason}. Check that the file is whole."
        ) from None


def _scan(path: Path, partition: dict[str, str | None]) -> pl.LazyFrame:
    frame = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    if not partition:
        return frame
    return frame.with_columns(pl.lit(v, pl.String).alias(name) for name, v in partition.items())


@dataclass
class ParquetPart:
    path: Path
    partition: dict[str, str | None]
    rows: slice
    types: dict[str, Any]
    cleaner: Cleaner

    @property
    def height(self) -> int:
        return int(self.rows.stop - self.rows.start)

    def load(self, columns: Collection[str]) -> pl.DataFrame:
        wanted = [pl.selectors.by_name(n).cast(t) for n, t in self.types.items() if n in columns]
        with readable(self.path, "Parquet"):
            frame = _scan(self.path, self.partition)[self.rows].select(wanted).collect()
        return self.cleaner.typed(frame, self.rows.start)

    def head(self, rows: int) -> pl.DataFrame:
        first = slice(self.rows.start, self.rows.start + min(rows, self.height))
        return replace(self, rows=first).load(self.types)


class ParquetSource:
    format = "parquet"

    def __init__(self, files: list[Path], root: Path, cleaner: Cleaner) -> None:
        self.name, self._cleaner = cleaner.file, cleaner
        self.assumed: dict[str, str | int] = {}
        self._schemas: dict[Path, dict[str, Any]] = {}
        self._partitions: dict[Path, dict[str, str | None]] = {}
        for path in files:
            with readable(path, "Parquet"):
                schema = dict(_scan(path, {}).collect_schema())
            self._partitions[path] = {k: v for k, v in _partition(path, root) if k not in schema}
            self._schemas[path] = schema | dict.fromkeys(self._partitions[path], pl.String)
        self.columns = list({name: None for schema in self._schemas.values() for name in schema})

    def read(self, columns: Sequence[str], ids: Collection[str]) -> Table:
        types = {name: self._common_type(name) for name in columns}
        heights = {}
        for path in self._partitions:
            with readable(path, "Parquet"):
                heights[path] = _scan(path, {}).select(pl.len()).collect().item()

        def parts(length: int) -> list[ParquetPart]:
            return [
                ParquetPart(path.absolute(), partition, rows, types, self._cleaner)
                for path, partition in self._partitions.items()
                for rows in slices(heights[path], length)
            ]

        empty = self._cleaner.typed(pl.DataFrame(schema=types))
        return Table(
            parts(rows_per_part(len(columns))),
            empty,
            {},
            lambda width: parts(rows_per_part(width, 3)),
        )

    def _common_type(self, name: str) -> Any:
        kinds = {}
        for path, schema in self._schemas.items():
            if name not in schema:
                raise DataError(f"{path} lacks the column '{name}', which other parts have.")
            if schema[name] != pl.Null:
                textual = schema[name] in (pl.Categorical, pl.Enum)
                kinds[pl.String() if textual else schema[name]] = path
        if (values := self._partition_values(name)) is not None:
            return pl.Int64 if values.str.contains(r"^(0|-?[1-9]\d{0,17})$").all() else pl.String
        if len(kinds) <= 1:
            return next(iter(kinds), pl.Float64)
        if all(kind.is_numeric() for kind in kinds):
            return pl.Int128 if all(kind.is_integer() for kind in kinds) else pl.Float64
        found = " and ".join(f"{kind} in {path}" for kind, path in kinds.items())
        raise DataError(f"the column '{name}' is {found}. Write the parts with one type.")

    def _partition_values(self, name: str) -> pl.Series | None:
        if not all(name in partition for partition in self._partitions.values()):
            return None
        return pl.Series([p[name] for p in self._partitions.values()], dtype=pl.String)


def _partition(path: Path, root: Path) -> Iterator[tuple[str, str | None]]:
    """Columns that a partitioned folder keeps in its folder names, as in state=12/."""
    for folder in path.parent.parts[len(root.parts) :]:
        name, equals, value = folder.partition("=")
        if equals:
            yield unquote(name), None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)

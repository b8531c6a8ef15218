"""Noticing that a file was replaced between two readings of it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

from clusterinf.errors import ClusterinfError, DataError

_TAIL_BYTES = 65_536  # Parquet ends with the sizes and ranges of its columns


class Version(NamedTuple):
    path: Path
    content: tuple[int, int]  # the size, and a checksum of the end
    identity: tuple[int, int] | None  # the inode, and the time of writing

    @staticmethod
    def of(path: Path) -> "Version":
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            file.seek(max(0, status.st_size - _TAIL_BYTES))
            content = status.st_size, crc32(file.read(_TAIL_BYTES))
        return Version(path.absolute(), content, (status.st_ino, status.st_mtime_ns))

    def require_same(self) -> None:
        try:
            now = Version.of(self.path)
        except OSError as error:
            raise DataError(
                f"cannot read {self.path} again: {error.strerror}. It must stay in place until "
                "the run ends, and every worker must be able to read it."
            ) from None
        if self != (now if self.identity else now._replace(identity=None)):
            raise DataError(
                f"{self.path} changed while it was being read, so the results would mix two "
                "versions of it. Run again once the file has been written."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker may hold its own copy of the file, which only the content can vouch for.
        return Version, (self.path, self.content, None)


@contextmanager
def unchanged(versions: Sequence[Version]) -> Iterator[None]:
    """Refuse what was read inside if a file has changed. That also explains a failed reading."""
    try:
        yield
    except ClusterinfError:
        for version in versions:
            version.require_same()
        raise
    for version in versions:
        version.require_same()

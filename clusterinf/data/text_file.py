"""A text file as UTF-8 bytes with plain line feeds, however it was compressed and encoded."""

import codecs
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from clusterinf.errors import DataError
from clusterinf.spec.document import marked_encoding

CHUNK_BYTES = 8_000_000
_FALLBACK = "windows-1252"


class NotUtf8(Exception):
    """Text taken for UTF-8 was not. The file now reads as Windows-1252: start again."""


class TextFile:
    def __init__(self, content: Path | bytes, name: str, encoding: str | None = None) -> None:
        self._content, self.name = content, name
        with self._open() as file:
            marked = marked_encoding(file.read(2000))
        self._certain = bool(encoding or marked)
        self.encoding = str(encoding or marked or "utf-8")

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        content = self._content
        try:
            with io.BytesIO(content) if isinstance(content, bytes) else content.open("rb") as raw:
                file: Any = raw
                zipped = raw.read(2) == b"\x1f\x8b"
                raw.seek(0)
                if zipped:
                    import gzip

                    file = gzip.GzipFile(fileobj=raw)
                yield file
        except (OSError, EOFError, zlib.error) as error:
            reason = getattr(error, "strerror", None) or error
            raise DataError(f"cannot read {self.name}: {reason}.") from None

    def chunks(self, size: int | None = None) -> Iterator[bytes]:
        """Whole lines, about `size` bytes at a time."""
        rest, line, first = b"", 1, True
        decoder = codecs.getincrementaldecoder(self.encoding)()
        plain = codecs.lookup(self.encoding).name == "utf-8"
        with self._open() as file:
            while True:
                raw = file.read(size or CHUNK_BYTES)
                clean = plain and raw.isascii() and not decoder.getstate()[0]
                text = rest + (raw if clean else self._decode(decoder, raw, line))
                if first and text:
                    text, first = text.removeprefix(codecs.BOM_UTF8), False
                if not raw:
                    break
                # A final \r may be half of a \r\n.
                cut = 1 + max(text.rfind(b"\n"), text.rfind(b"\r", 0, len(text.rstrip(b"\r"))))
                whole, rest = self._with_line_feeds(text[:cut]), text[cut:]
                line += 0 if clean else whole.count(b"\n")
                if whole:
                    yield whole
        if text := text.rstrip(b"\x1a\0"):
            yield self._with_line_feeds(text + b"\n")

    def _decode(self, decoder: codecs.IncrementalDecoder, raw: bytes, line: int) -> bytes:
        try:
            return decoder.decode(raw, final=not raw).encode()
        except UnicodeError as error:
            if not self._certain and self.encoding != _FALLBACK:
                self.encoding = _FALLBACK
                raise NotUtf8 from None
            line += raw.count(b"\n", 0, getattr(error, "start", 0))
            raise DataError(
                f"{self.name} is not {self.encoding} text, from line {line:,} or later. "
                "State its encoding, as in data: {path: ..., encoding: windows-1250}."
            ) from None

    def _with_line_feeds(self, text: bytes) -> bytes:
        if b"\0" in text:
            raise DataError(
                f"{self.name} is not a text file. The formats are Parquet, CSV, TSV, .dta, .sav "
                "and .xlsx; for text in a rare encoding, state data.encoding."
            )
        if b"\r" not in text:
            return text
        return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")

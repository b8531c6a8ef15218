"""Telling how text was encoded, for specs and data files alike."""

import codecs
import re
import unicodedata

FALLBACK = "windows-1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2000:2], head[1:2000:2]
    if odd.count(0) > len(odd) / 2 >= even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 >= odd.count(0) else None


def decode_unmarked(raw: bytes) -> tuple[str, bool]:
    """Whole lines as UTF-8, or else as Windows-1252; and whether that fallback was needed.

    Text that is partly UTF-8, as when two files were joined, has only its other bytes read so.
    """
    try:
        return raw.decode(), False
    except UnicodeDecodeError:
        stray = len(raw) - len(raw.decode(errors="ignore").encode())
    if stray == len(raw) - len(raw.decode("ascii", "ignore")):
        return raw.decode(FALLBACK), True

    def reread(match: re.Match[str]) -> str:
        return match[0].encode(errors="surrogateescape").decode(FALLBACK)

    return re.sub("[\udc80-\udcff]+", reread, raw.decode(errors="surrogateescape")), True


def composed(text: str) -> str:
    """One spelling for é, which macOS and others write as e and an accent."""
    return unicodedata.normalize("NFC", text)

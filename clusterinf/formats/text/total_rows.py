"""Finding the rows that a file calls totals, in any column."""

import re
from itertools import islice

import numpy as np

from clusterinf.formats.table import CalledTotal
from clusterinf.formats.text.dialect import Dialect, records_of
from clusterinf.formats.text.splitting import Chunk

_MOST_HITS = 2_000  # any more, and the word is a category
_BARE = re.compile(r"(?i)(grand |sub-?)?total[se]?:?")


def called_totals(chunk: Chunk, dialect: Dialect, place: str) -> dict[int, CalledTotal]:
    """By the row within the chunk."""
    # One letter is found many times as fast as a word, and a file of numbers lacks it.
    if not any(word[:1] in chunk.text and word in chunk.text for word in (b"otal", b"OTAL")):
        return {}
    hits = [hit.start() for hit in islice(re.finditer(b"otal|OTAL", chunk.text), _MOST_HITS)]
    if len(hits) == _MOST_HITS:
        return {}
    ends = np.cumsum(chunk.lengths)
    rows = np.unique(np.searchsorted(ends, hits, "right")).tolist()
    odd = len(rows) == 1 and _stands_out(
        chunk.text[ends[rows[0]] - chunk.lengths[rows[0]] : ends[rows[0]]].decode(), dialect
    )
    return {row: CalledTotal(f"{place} {chunk.lines[row]:,}", odd) for row in rows}


def _stands_out(line: str, dialect: Dialect) -> bool:
    """A firm may be called Total, but its row is filled like the others."""
    for cells, _, _ in records_of([line], dialect.separator, dialect.quoted):
        named = [position for position, cell in enumerate(cells) if _BARE.fullmatch(cell)]
        gaps = [position for position, cell in enumerate(cells) if not cell]
        blanks = {gap: sum(not any(row[gap : gap + 1]) for row in dialect.sample) for gap in gaps}
        return bool(named) and (named[0] in dialect.numeric or min(blanks.values(), default=2) < 2)
    return False

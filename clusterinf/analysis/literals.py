"""Quoted text that a column never holds, which is usually a slip of spelling."""

from collections.abc import Iterable, Iterator, Mapping

from clusterinf.data.labels import Key, Labels
from clusterinf.errors import excerpt, suggest
from clusterinf.language.tree import Call, Constant, Name, Node, walk
from clusterinf.notices import Notice

Literal = tuple[Name, str]


def compared_text(nodes: Iterable[Node]) -> list[Literal]:
    """Each column that is tested for equality with quoted text, and that text."""
    found = []
    for part in (part for node in nodes for part in walk(node)):
        if isinstance(part, Call) and part.function in ("==", "!=", "in"):
            names = [each for each in part.arguments if isinstance(each, Name)]
            values = [each.value for each in part.arguments if isinstance(each, Constant)]
            found += [(name, v) for name in names[:1] for v in values if isinstance(v, str)]
    return list(dict.fromkeys(found))


def literal_key(literal: Literal) -> Key:
    return Key((literal[0],), False)


def unmatched(literals: Iterable[Literal], labels: Mapping[Key, Labels]) -> Iterator[Notice]:
    for literal in literals:
        (column, text), values = literal, labels[literal_key(literal)].values
        if not (values == text).any():
            hint = suggest(text, values.head(1000), "values")
            yield Notice("unmatched_text", f"'{column.text}' is never '{excerpt(text)}'. {hint}")

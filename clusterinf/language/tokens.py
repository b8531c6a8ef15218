"""Text to tokens, for expressions, formulas and hypotheses alike."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from clusterinf.errors import SpecError, excerpt

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<name>[^\W\d][\w.\u0300-\u036f\u0900-\u0dff]*)
    |`(?P<quoted>[^`]+)`
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<symbol>\*\*|==|!=|<=|>=|[-+*/^<>=()\[\],:~|])""",
    re.VERBOSE,
)
_REMEDIES = {
    "&": "Write 'and'.",
    "!": "Write 'not'.",
    "`": "Close the backtick.",
    '"': "Close the quotation.",
    "'": "Close the quotation.",
}


class Token(NamedTuple):
    kind: str  # number, name, quoted, text, symbol or end
    text: str
    start: int
    stop: int


def syntax_error(source: str, position: int, message: str) -> SpecError:
    return SpecError(f"in '{excerpt(source)}', at character {position + 1}: {message}")


def squeeze(text: str) -> str:
    return "".join(text.split())


class TermFinder:
    """Recognises a model's term names, such as `log(x):region[T.west]`, however spaced."""

    def __init__(self, terms: Sequence[str]) -> None:
        self._exact = set(terms)
        self._squeezed = {squeeze(term): term for term in terms}
        self._longest = 2 * max(map(len, terms), default=0) + 8

    def named(self, text: str) -> str | None:
        return text if text in self._exact else self._squeezed.get(squeeze(text))

    def at(self, source: str, start: int) -> Token | None:
        for stop in range(min(len(source), start + self._longest), start, -1):
            if re.match(r"[\w.]{2}|\w[(\[]|\s", source[stop - 1 : stop + 1]):
                continue  # a name does not end inside a word or before its bracket
            term = self.named(source[start:stop])
            if term is not None and not re.fullmatch(r"[0-9.]+", term):
                return Token("quoted", term, start, stop)
        return None


def tokenize(source: str, terms: TermFinder | None = None) -> list[Token]:
    tokens, position = [], 0
    while position < len(source):
        if source[position].isspace():
            position += 1
            continue
        token = (terms.at(source, position) if terms else None) or _next_token(source, position)
        tokens.append(token)
        position = token.stop
    return [*tokens, Token("end", "", position, position)]


def _next_token(source: str, position: int) -> Token:
    match = _TOKEN.match(source, position)
    if match is None or match.lastgroup is None:
        character = source[position]
        remedy = _REMEDIES.get(character, "Put backticks round a name that holds it.")
        raise syntax_error(source, position, f"{character!r} is not allowed here. {remedy}")
    text = match[match.lastgroup]
    return Token(match.lastgroup, text[1:-1] if match.lastgroup == "text" else text, *match.span())

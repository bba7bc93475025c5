"""The queries of ``where`` and ``subsets``: read into a tree of plain data, and never run."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

_MOST_CHARACTERS, _MOST_DEPTH = 10_000, 40
_TOKEN = re.compile(
    r"""\s*(?:(?P<text>'[^']*'|"[^"]*"|[‘’][^‘’]*[‘’]|[“”][^“”]*[“”])
    |(?P<number>[-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w))
    |(?P<name>`[^`]+`|[^\W\d]\w*)
    |(?P<sign>[<>=!]=|[<>()\[\],&|~])
    |(?P<other>\S))""",
    re.VERBOSE,
)
_SPELLED = {"&": "and", "|": "or", "~": "not"}
_TRUTHS = {"True": True, "true": True, "False": False, "false": False}
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")


class QueryError(ValueError):
    """A mistake in a query. The message says where in it."""


@dataclass(frozen=True)
class Column:
    """A column of the trials table."""

    name: str


Operand = Column | float | str | bool


@dataclass(frozen=True)
class Comparison:
    """``left sign right``."""

    left: Operand
    sign: str
    right: Operand


@dataclass(frozen=True)
class Logic:
    """``and`` or ``or`` of some queries, or ``not`` of one."""

    word: str
    parts: "tuple[Query, ...]"


Query = Comparison | Logic


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    """Reads one rule of the grammar in each method, from the loosest binding to the tightest."""

    def __init__(self, text: str) -> None:
        self.tokens = [_Token("end", "", len(text))]
        for match in reversed(list(_TOKEN.finditer(text))):
            kind = match.lastgroup or "other"
            word = _SPELLED.get(match[kind], match[kind])
            is_word = word in ("and", "or", "not", "in")
            self.tokens.append(_Token("sign" if is_word else kind, word, match.start(kind)))
        self.depth = 0

    def mistake(self, wanted: str) -> QueryError:
        token = self.tokens[-1]
        found = "its end" if token.kind == "end" else f"{token.text!r}, character {token.start + 1}"
        hint = " To compare, write ==." if token.text == "=" else ""
        return QueryError(f"{wanted} is needed at {found}.{hint}")

    def takes(self, *signs: str) -> str | None:
        token = self.tokens[-1]
        return self.tokens.pop().text if token.kind == "sign" and token.text in signs else None

    def joined(self, word: str, read: Callable[[], Query]) -> Query:
        parts = [read()]
        while self.takes(word):
            parts.append(read())
        return Logic(word, tuple(parts)) if parts[1:] else parts[0]

    def either(self) -> Query:
        return self.joined("or", lambda: self.joined("and", self.single))

    def single(self) -> Query:
        if not (sign := self.takes("not", "(")):
            return self.comparisons()
        self.depth += 1
        if self.depth > _MOST_DEPTH:
            raise QueryError(f"it is nested deeper than the limit of {_MOST_DEPTH} levels.")
        query = Logic("not", (self.single(),)) if sign == "not" else self.either()
        if sign == "(" and not self.takes(")"):
            raise self.mistake("a closing )")
        self.depth -= 1
        return query

    def comparisons(self) -> Query:
        left = self.operand()
        if word := self.takes("in", "not"):
            if word == "not" and not self.takes("in"):
                raise self.mistake("in")
            among = Logic("or", tuple(Comparison(left, "==", item) for item in self.items()))
            return among if word == "in" else Logic("not", (among,))
        chain = []
        while sign := self.takes(*_COMPARISONS):
            chain.append(Comparison(left, sign, left := self.operand()))
        if not chain and not isinstance(left, Column):
            raise self.mistake("a comparison")
        return Logic("and", tuple(chain)) if chain else Comparison(left, "==", True)

    def items(self) -> Iterator[Operand]:
        if not (opening := self.takes("[", "(")):
            raise self.mistake("a list, such as ['a', 'b'],")
        closing = "]" if opening == "[" else ")"
        while not self.takes(closing):
            yield self.operand()
            if not self.takes(",") and self.tokens[-1].text != closing:
                raise self.mistake(f"a comma or {closing}")

    def operand(self) -> Operand:
        if self.tokens[-1].kind not in ("text", "number", "name"):
            raise self.mistake("a column, a number or quoted text")
        kind, text, _ = self.tokens.pop()
        if kind == "name":
            return _TRUTHS.get(text, Column(text.strip("`")))
        return text[1:-1] if kind == "text" else float(text.replace("−", "-"))


def parse(text: str) -> Query:
    """The tree of a query. Raises ``QueryError``."""
    if len(text) > _MOST_CHARACTERS:
        raise QueryError(f"it is longer than the limit of {_MOST_CHARACTERS:,} characters.")
    parser = _Parser(text)
    query = parser.either()
    if parser.tokens[-1].kind != "end":
        raise parser.mistake("a comparison, the word and, or the word or")
    if not all(Column in (type(c.left), type(c.right)) for c in comparisons(query)):
        raise QueryError("it compares no column. Write a column's name without quotes.")
    return query


def comparisons(query: Query) -> Iterator[Comparison]:
    """Every comparison in a query."""
    if isinstance(query, Comparison):
        yield query
    else:
        for part in query.parts:
            yield from comparisons(part)

"""What the program inferred or worked around, as data for the log, the sidecar and the report."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

log = logging.getLogger("bids_autoreject")

_WORDS_OF_A_KIND = 6
_MOST_AKIN = {"info": 2, "warning": 3}
_NAMES_SHOWN = 12


@dataclass(frozen=True)
class Notice:
    """``code`` is stable, for scripts; a ``warning`` needs a look before the results are used."""

    code: str
    message: str
    level: str = "info"


@dataclass(frozen=True)
class Concern:
    """A finding that weighs on a verdict, or on a grand average. It is also told as a warning."""

    kind: str
    text: str


def _one_line(text: str) -> str:
    """A line break in a name from a dataset must not begin what looks like a line of our own."""
    return " ".join(text.splitlines())


class Notices(list[Notice]):
    """Notices in order of arrival, without repeats. They describe, and no code decides by them."""

    concerns: tuple[Concern, ...] = ()
    """The findings that ``concern`` was given. They are passed on beside the notices."""

    def add(self, code: str, message: str, level: str = "info") -> None:
        """Record something that was inferred."""
        self.merge([Notice(code, _one_line(message), level)])

    def warn(self, code: str, message: str) -> None:
        """Record something that puts the results in doubt."""
        self.add(code, message, "warning")

    def concern(self, kind: str, text: str) -> None:
        """Record a finding that a later step weighs, and warn of it."""
        self.concerns = tuple(dict.fromkeys([*self.concerns, Concern(kind, _one_line(text))]))
        self.warn(kind, text)

    def merge(self, others: Iterable[Notice]) -> None:
        """Take over the notices that are new."""
        for notice in others:
            if notice not in self:
                self.append(notice)


def listing(items: Iterable[object], most: int = _NAMES_SHOWN) -> str:
    """Items for a message, cut short where there are many."""
    names = list(items)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (_one_line(", ".join(map(str, names[:most]))) + more) or "none"


def did_you_mean(given: str, known: Iterable[str]) -> str:
    """A sentence and a space, if one of the ``known`` names is close; else nothing."""
    plain = {"".join(name.lower().split()): name for name in known}
    near = difflib.get_close_matches("".join(given.lower().split()), plain, 1)
    return f"Did you mean {plain[near[0]]}? " if near else ""


def counted(count: int, noun: str) -> str:
    """``1 trial``, or ``3 trials``."""
    return f"{count} {noun}{'s' * (count != 1)}"


def in_prose(items: Iterable[object]) -> str:
    """``a, b and c``."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def first_sentence(message: str) -> str:
    """What a message states, without the explanation or the advice that follows."""
    return message.split(". ")[0].rstrip(".") + "."


def printable(text: str) -> str:
    """Names from a dataset must not steer the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _made_printable(record: logging.LogRecord) -> bool:
    record.msg, record.args = printable(record.getMessage()), None
    return True


log.addFilter(_made_printable)


def warn(line: str) -> None:
    """Log a warning that belongs to no one run."""
    log.warning("warning: %s", _one_line(line))


def tell(notice: Notice, prefix: str = "") -> None:
    """Log a notice at its level."""
    if notice.level == "warning":
        warn(prefix + notice.message)
    else:
        log.info("notice: %s", _one_line(prefix + notice.message))


def gist(message: str) -> str:
    """A message's first plain words, which those share that differ only in names and numbers."""
    words = [word for word in message.split() if word.rstrip(",.:;").isalpha() and word.islower()]
    return " ".join(words[:_WORDS_OF_A_KIND])


class Digest:
    """Gathers what there is to say of many people, to say each thing once."""

    def __init__(self) -> None:
        self._told: dict[tuple[str, str], dict[str, list[str]]] = {}

    def add(self, who: str, level: str, message: str) -> None:
        """Note a message about someone."""
        self._told.setdefault((level, gist(message)), {}).setdefault(message, []).append(who)

    def tell(self, *levels: str) -> None:
        """Log the messages of some levels, or else the notices and then the warnings."""
        for level in levels or ("info", "warning"):
            word = "warning" if level == "warning" else "notice"
            most_named = _NAMES_SHOWN if level == "warning" else 3
            say = log.warning if level == "warning" else log.info
            for akin in (akin for (own, _), akin in self._told.items() if own == level):
                by_reach = sorted(akin.items(), key=lambda item: (-len(item[1]), min(item[1])))
                most = len(akin) if len(akin) <= _MOST_AKIN[level] else _MOST_AKIN[level] - 1
                for message, people in by_reach[:most]:
                    say("%s: %s: %s", listing(sorted(people), most_named), word, message)
                if others := [who for _, people in by_reach[most:] for who in people]:
                    named = listing(sorted(others), most_named)
                    say("%s: %s: The like, with other figures or channels.", named, word)


@contextmanager
def held_back(level: int) -> Iterator[list[logging.LogRecord]]:
    """Gather the log's lines of this level in place of printing them."""
    records: list[logging.LogRecord] = []

    def passes(record: logging.LogRecord) -> bool:
        if record.levelno == level:
            records.append(record)
        return record.levelno != level

    log.filters.insert(0, passes)  # the innermost of nested calls gets the line
    try:
        yield records
    finally:
        log.removeFilter(passes)


@contextmanager
def warnings_last() -> Iterator[None]:
    """Print the warnings when all else has been said, as they are what needs action."""
    records: list[logging.LogRecord] = []
    try:
        with held_back(logging.WARNING) as records:
            yield
    finally:
        for record in records:
            log.handle(record)

"""What the program inferred or worked around, as data for the log, the sidecar and the report."""

import difflib
import logging
from collections.abc import Iterable
from dataclasses import dataclass

log = logging.getLogger("bids_autoreject")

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

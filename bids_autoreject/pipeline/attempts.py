"""Take several runs through a step, so that one that fails leaves the others to go on."""

from collections.abc import Callable, Iterable
from typing import TypeVar

Value = TypeVar("Value")

Fail = Callable[[str, Exception], None]
"""Takes the label of a run that has failed, and the cause. It may raise, to stop all work."""


def each(labels: Iterable[str], step: Callable[[str], Value], fail: Fail) -> dict[str, Value]:
    """The step's value for each run that it does not fail on."""
    values = {}
    for label in labels:
        try:
            values[label] = step(label)
        except Exception as error:  # whatever one run does, the others are finished
            fail(label, error)
    return values


def together(
    labels: list[str],
    step: Callable[[list[str]], dict[str, Value]],
    alone: Callable[[str], None],
    fail: Fail,
) -> dict[str, Value]:
    """A step on all runs at once; if it fails, again without those that fail ``alone``."""
    if not labels:
        return {}
    try:
        return step(labels)
    except Exception as error:
        sound = list(each(labels, alone, fail))
        if sound == labels:
            for label in labels:
                fail(label, error)
            return {}
    return together(sound, step, alone, fail)

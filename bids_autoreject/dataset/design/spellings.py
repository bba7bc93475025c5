"""Names of conditions that may be meant as one. They are told of, and never joined."""

import re
from collections.abc import Collection, Iterator

from ...core.arrays import by_key
from ...notices import listing

_MARKER_TYPE = re.compile(r"^(stimulus|comment)/")
_BUTTON_BITS = 8


def _spellings(conditions: Collection[str]) -> Iterator[str]:
    pairs = ((re.sub(r"[\s_]", "", _MARKER_TYPE.sub("", n.casefold())), n) for n in conditions)
    alike = [names for plain, names in by_key(pairs).items() if plain and len(names) > 1]
    if alike:
        sets = listing((" and ".join(map(repr, sorted(names))) for names in alike), 4)
        yield (
            f"Some conditions differ only in case or spacing, and are kept apart: {sets}. If they "
            "are one, join them with rename in the study file."
        )


def _with_a_button(conditions: Collection[str]) -> Iterator[str]:
    codes = {int(name) for name in conditions if re.fullmatch("[0-9]{1,6}", name)}
    parts = {
        code: (code % (1 << _BUTTON_BITS), code >> _BUTTON_BITS << _BUTTON_BITS) for code in codes
    }
    sums = [
        f"{code} = {low} + {high}"
        for code, (low, high) in sorted(parts.items())
        if low and high.bit_count() == 1 and {low, high} <= codes
    ]
    # In a long row of numbers, such as those of pictures, these sums are chance.
    if sums and not any(
        {code - 1, code + 1} <= codes for code in codes if code.bit_count() == 1 and code > 255
    ):
        yield (
            f"Some codes may be those of others while a button's bit was held: {listing(sums, 4)}. "
            "If so, join them with rename in the study file."
        )


def spelling_warnings(conditions: Collection[str]) -> list[str]:
    """A sentence for each way in which some of these conditions may be one."""
    return [*_spellings(conditions), *_with_a_button(conditions)]

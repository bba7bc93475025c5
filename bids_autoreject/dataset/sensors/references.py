"""What a sidecar's free text says the reference was, so that two spellings can be compared."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mne.io.constants import FIFF

from ...formats.tables import MISSING
from .channels import site_name
from .templates import TEN_FIVE, template

AVERAGE = "average"
_SYNONYMS = {
    **dict.fromkeys(("average", "averaged", "avg", "mean", "car"), AVERAGE),
    **dict.fromkeys(("cms", "drl"), "cms"),
    **dict.fromkeys(("nose", "nosetip"), "nose"),
    "vertex": "cz",
    "lm": "m1",
    "rm": "m2",
    "lpa": "a1",
    "rpa": "a2",
}
_PAIRED = {"mastoid": "m", "ear": "a", "earlobe": "a"}
_SIDES = {"left": "1", "right": "2"}
_BOTH_SIDES = {"linked", "both", "bilateral", AVERAGE}
_FILLERS = {
    *("a", "all", "and", "at", "channel", "common", "eeg", "electrode", "located", "lobe", "of"),
    *("on", "online", "physical", "placed", "position", "recording", "ref", "reference"),
    *("referenced", "single", "site", "the", "tip", "to", "was", "linked", "both", "bilateral"),
}
_UNKNOWN = {"", "n a", "na", "none", "unknown"}
# Labs use these names for one another, so they may or may not be one place.
_NEIGHBOURS = {"a1": "m1", "tp9": "m1", "a2": "m2", "tp10": "m2"}
_VERTEX_OF_A_NET = {"vref", "e33", "e65", "e129", "e257"}


@dataclass(frozen=True)
class Reference:
    """Two are equal if they name the same sites; or, naming none, have the same words."""

    sites: frozenset[str]
    words: str = ""
    is_clear: bool = field(default=False, compare=False)
    """Whether every word is understood."""
    text: str = field(default=MISSING, compare=False)

    @classmethod
    def described(cls, description: object) -> "Reference":
        """The reference that ``EEGReference`` or ``iEEGReference`` describes."""
        text = MISSING if description is None else str(description).strip()
        without_ground = re.sub(r"(^|[(,;.])[^(),;.]*\b(ground|gnd)\b[^(),;.]*", " ", text.lower())
        words = re.findall(r"[^\W_]+", without_ground)
        if " ".join(words) in _UNKNOWN:
            return cls(frozenset(), text=text or MISSING)
        sites, is_clear = _sites([_SYNONYMS.get(word, word) for word in words])
        return cls(frozenset(sites), "" if sites else " ".join(words), is_clear, text)

    @classmethod
    def applied(cls, names: Sequence[str]) -> "Reference":
        """The reference that ``--eeg-reference`` or a projector applies."""
        return cls(frozenset(map(site_name, names)), is_clear=True, text=" ".join(names))

    def is_made_of(self, names: Sequence[str]) -> bool:
        """Whether these are just the electrodes of this reference, under any of their names."""
        asked = {_one_name(name) for name in names}
        words = [word for word in self.words.split() if word not in _FILLERS]
        return asked == set(map(_one_name, self.sites or words))

    def is_surely_not(self, other: "Reference") -> bool:
        """Whether both are understood, and cannot be two names of one place."""
        ours, theirs = (
            {_NEIGHBOURS.get(s, s) for s in reference.sites} for reference in (self, other)
        )
        return self.is_clear and other.is_clear and ours != theirs


def _one_name(name: str) -> str:
    site = _SYNONYMS.get(site_name(name), site_name(name))
    return "cz" if site in _VERTEX_OF_A_NET else _NEIGHBOURS.get(site, site)


def _sites(words: list[str]) -> tuple[set[str], bool]:
    """The sites that the words name, and whether that accounts for all of them."""
    known = {*template(TEN_FIVE), *_SYNONYMS.values()}
    sites = {site_name(word) for word in words if word in known}
    singular = [word.removesuffix("s") for word in words]
    sides = [_SIDES[word] for word in words if word in _SIDES]
    parts = {_PAIRED[word] for word in singular if word in _PAIRED}
    is_plural = any(word.endswith("s") and word[:-1] in (*_PAIRED, "lobe") for word in words)
    if not sides and (is_plural or _BOTH_SIDES & set(words)):
        sides = list(_SIDES.values())
    sites |= {part + side for part in parts for side in sides}
    if len(sites - {AVERAGE}) > 1:  # the average of two electrodes is not the average reference
        sites.discard(AVERAGE)
    understood = {*known, *_PAIRED, *_FILLERS, *(_SIDES if parts else ())}
    is_whole = all(understood & {*forms} for forms in zip(words, singular, strict=True))
    is_ambiguous = (parts and not sides) or (AVERAGE in sites and len(sites) > 1)
    return sites, bool(sites) and is_whole and not is_ambiguous


def is_average_reference(projector: Any) -> bool:
    """Whether a projector is that of the EEG's average reference."""
    return bool(projector["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF)

"""Tell when one file holds the EEG of several people, who must never repair each other."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..core.arrays import Floats

_LEAST_SITES = 4
# A catalogue of sites lists a few under two names, such as T3 and T7.
_LEAST_COINCIDING = 16
_MOST_CAPS = 4


def _names_repeat(names: Sequence[str]) -> bool:
    """Whether two tags share their sites, as in 1-Cz and 2-Cz, or Cz and Cz_B."""
    for pattern in (
        r"(?:(?P<tag>.+)[-_:.])?(?P<site>[a-z]\w*)",
        r"(?P<site>[a-z][^-_:.]*)(?P<tag>.*)",
    ):
        sites = defaultdict(set)
        for name in names:
            if match := re.fullmatch(pattern, name, re.IGNORECASE):
                sites[match["tag"]].add(match["site"].lower())
        caps = [tag_sites for tag_sites in sites.values() if len(tag_sites) >= _LEAST_SITES]
        # Bipolar pairs share sites too, but only a few.
        if any(
            len(a & b) >= max(_LEAST_SITES, 0.8 * min(len(a), len(b)))
            for a, b in combinations(caps, 2)
        ):
            return True
    return False


def _places_repeat(places: Floats) -> bool:
    """Whether electrodes lie in tight bunches, far closer than those of one cap do."""
    if len(places) < 2 * _LEAST_SITES:
        return False
    distances = np.sort(np.linalg.norm(places[:, None] - places, axis=-1), axis=1)[:, 1:]
    for n_others in range(1, _MOST_CAPS):
        within, beyond = distances[:, n_others - 1], distances[:, n_others]
        # Templates give the very same place; two digitised heads only a similar one.
        coincide = (within < 0.1 * beyond).sum() >= _LEAST_COINCIDING
        if coincide or (within < 0.4 * beyond).mean() > 0.5:
            return True
    return False


def several_caps(names: Sequence[str], places: Floats) -> bool:
    """Judge EEG channels by their ``names``, and by such ``places`` (Q, 3) as they have."""
    return _names_repeat(names) or _places_repeat(places)

"""One rule for units, whatever the format: the file's, as people spell it, and then the table's."""

import re
from collections.abc import Mapping

import numpy as np

from ...notices import Notices, listing
from .opened import Opened

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "mikro": 1e-6}
_PREFIXES |= {"mu": 1e-6, "n": 1e-9, "nano": 1e-9}
_USUAL_VOLTS, _SECONDS_LOOKED_AT = 2e-5, 5


def volts(unit: str) -> float | None:
    """The volts in one of a unit, such as ``µV`` with either mu, ``UV`` or ``[microvolts]``."""
    plain = re.sub(r"[\s\[\]()_-]", "", re.sub("â?[µμ]", "u", unit.lower()))
    found = re.fullmatch(r"(.*)v(olts?)?", plain)
    return _PREFIXES.get(found[1]) if found else None


def _suit_the_signal(opened: Opened, scales: Mapping[str, float]) -> bool:
    """Whether these factors bring the channels nearer to the size that a brain's signal has."""
    band = opened.bands()[0]
    rows = np.flatnonzero(np.isin(opened.info.ch_names, list(scales)))
    start, length = band.n_times // 2, round(_SECONDS_LOOKED_AT * band.sfreq)
    sizes = band.read(rows, start, min(start + length, band.n_times)).std(axis=1)
    if not (is_alive := sizes > 0).any():
        return False
    factors = np.array([scales[opened.info.ch_names[row]] for row in rows])
    as_read, scaled = (
        abs(np.log(np.median(each[is_alive]) / _USUAL_VOLTS)) for each in (sizes, sizes * factors)
    )
    return bool(scaled < as_read)


def scales_to_volts(
    opened: Opened, listed: Mapping[str, str], notices: Notices
) -> dict[str, float]:
    """The factors that bring channels to volts. ``listed`` has their units in channels.tsv."""
    info, assumed = opened.info, opened.customary_volts or 1
    scales, types = {}, dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    for name, stored in opened.unscaled_units.items():
        scale = volts(stored) or volts(listed.get(name, ""))
        if scale and scale != assumed and types[name] != "stim":
            scales[name] = scale / assumed
    # Converters write V into the table of any file, so against a custom the signal must agree.
    if scales and opened.customary_volts and not _suit_the_signal(opened, scales):
        notices.add("units", "The signal is taken to be in µV, as its size belies channels.tsv.")
        return {}
    if scales:
        notices.add(
            "units",
            f"The file has no standard unit for {listing(scales)}; it was taken from "
            "channels.tsv or the file's spelling.",
        )
    return scales

"""The spectra before and after cleaning, as either page draws them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..quality.diagnostics import traces_as_bytes
from ..quality.units import display_unit
from ..results.parts import Processing
from .page import packed


def power_unit(kind: str) -> tuple[str, float]:
    """The unit of a spectrum of this channel type, and the factor from SI."""
    unit, scale = display_unit(kind)
    return f"({unit})²/Hz" if "/" in unit else f"{unit}²/Hz", scale**2


def spectra_view(
    frequencies: Floats,
    powers: Mapping[str, Floats],
    names: Sequence[str],
    kind: str,
    done: Processing,
) -> dict[str, Any]:
    """The ``powers`` (names, frequencies) of each stage, within the filter's band."""
    unit, scale = power_unit(kind)
    shown = (frequencies >= (done.l_freq or 0)) & (frequencies <= (done.h_freq or np.inf))
    shown |= shown.sum() < 2
    stages = {}
    for stage, power in powers.items():
        power = np.nan_to_num(scale * power[:, shown])
        floor = 1e-9 * max(power.max(initial=0), 1e-20)  # for a flat channel
        levels, scales = traces_as_bytes(np.log10(np.maximum(power, floor)))
        stages[stage] = {"levels": packed(levels, "u1"), "scales": packed(scales)}
    return {"unit": unit, "axis": frequencies[shown].round(3), "names": names, "stages": stages}

"""Mains hum: at which frequency it is, and taking it out with MNE's notch filter."""

from collections.abc import Collection

import mne
import numpy as np

from ...core.arrays import Floats, Ints
from ...notices import Notices, listing

_MAINS = (50.0, 60.0)
_PEAK_FACTOR, _SECONDS_SEARCHED, _LEAST_SECONDS = 3, 120, 2
# Where the transition band of MNE's default low-pass ends, against its edge.
_STOP_BAND = 1.25
_STEADY = 0.25


def searched(picks: Ints, sfreq: float) -> tuple[Ints, int]:
    """The channels in which the hum is looked for, and in how many samples from the start."""
    return picks[:: 1 + len(picks) // 32], round(_SECONDS_SEARCHED * sfreq)


def _peaks(start: Floats, sfreq: float) -> dict[float, bool]:
    """50 and 60, the clearer first, if the spectrum stands clear of its flanks there.

    A quarter of the channels must show that. With each comes whether it is steady, as the mains
    is. A response to flicker comes and goes with its trials.
    """
    from scipy.signal import spectrogram

    length = round(_LEAST_SECONDS * sfreq)
    frequencies, _, powers = spectrogram(start, sfreq, "hann", length, length // 2)
    heights, is_steady = {}, {}
    for mains in (mains for mains in _MAINS if mains + 1 < sfreq / 2):
        distance = np.abs(frequencies - mains)
        flanks = np.median(powers[:, (distance > 2) & (distance < 6)].mean(axis=2), axis=1)
        ratios = powers[:, distance <= 1] / np.where(flanks > 0, flanks, np.inf)[:, None, None]
        peaks = ratios.mean(axis=2).max(axis=1)
        heights[mains] = float(np.quantile(peaks, 0.75))
        strongest = ratios[peaks >= heights[mains]].mean(axis=0)
        course = strongest[strongest.mean(axis=1).argmax()]
        is_steady[mains] = bool(np.quantile(course, 0.1) > _STEADY * np.quantile(course, 0.75))
    clearest = sorted(heights, key=heights.__getitem__, reverse=True)
    return {mains: is_steady[mains] for mains in clearest if heights[mains] > _PEAK_FACTOR}


def _by_the_spectrum(
    peaks: dict[float, bool], responses: Collection[float], notices: Notices
) -> float | None:
    """The mains frequency where the sidecar has none. A peak that the stimuli explain is not it."""
    possible = [peak for peak in peaks if peak not in responses]
    steady = [peak for peak in possible if peaks[peak]]
    mains = next(iter(steady or possible), None)
    if mains is None:
        notices.add(
            "no-line-noise",
            "No line noise was removed: the sidecar has no PowerLineFrequency, and the spectrum "
            "no peak at 50 or 60 Hz" + (" but at the rate of a stimulus." if peaks else "."),
            "warning" if peaks else "info",
        )
    elif len(steady) != 1:
        doubt = "both 50 and 60 Hz have one" if steady else "it comes and goes"
        notices.warn(
            "line-frequency",
            f"The peak at {mains:g} Hz was taken for the mains, though {doubt}. If it is a "
            "response, give the sidecar a PowerLineFrequency.",
        )
    return mains


def line_frequencies(
    start: Floats,
    sfreq: float,
    declared: object,
    h_freq: float | None,
    rates: Collection[float],
    notices: Notices,
) -> list[float]:
    """The mains frequency and those of its harmonics that the low-pass leaves.

    ``start`` is the part of the signal that is ``searched``. ``rates`` are those of the stimuli.
    """
    responses = {harmonic * rate for rate in rates for harmonic in (1, 2)}
    peaks = _peaks(start, sfreq)
    if not (isinstance(declared, int | float) and declared >= 10):
        if (mains := _by_the_spectrum(peaks, responses, notices)) is None:
            return []
    else:
        mains, hums = float(declared), [peak for peak in peaks if peak not in responses]
        if hums and abs(hums[0] - mains) > 1:
            notices.warn(
                "line-frequency",
                f"PowerLineFrequency is {mains:g} Hz, but the spectrum peaks at {hums[0]:g} Hz, "
                "and that peak stays. Correct the sidecar.",
            )
    # A notch and its transition band must fit below half the sampling rate.
    highest = min(0.997 * sfreq / 2 - 0.5, _STOP_BAND * (h_freq or np.inf))
    frequencies: list[float] = np.arange(mains, highest, mains).tolist()
    if lost := sorted(f"{at:g} Hz" for at in responses if np.isclose(at, frequencies, 0, 1).any()):
        notices.warn(
            "response-notched",
            f"The conditions name a response at {listing(lost)}, which the notch for the mains "
            "takes out. If you study it, give --line-noise keep.",
        )
    if frequencies:
        named = listing([f"{frequency:g}" for frequency in frequencies], 50)
        notices.add("line-noise", f"Line noise was removed at {named} Hz.")
    else:
        notices.add(
            "no-line-noise",
            "No line noise was removed: the low-pass or the sampling rate leaves none at "
            f"{mains:g} Hz.",
        )
    return frequencies


def is_long_enough(n_times: int, sfreq: float) -> bool:
    """Whether a stretch can tell the hum from the frequencies beside it."""
    return n_times >= _LEAST_SECONDS * sfreq


def remove_lines(data: Floats, picks: Ints, sfreq: float, frequencies: list[float]) -> None:
    """Filter in place. Fitting sinusoids instead leaves a tenth of a hum that wanders."""
    if len(picks) and frequencies:
        data[picks] = mne.filter.notch_filter(data[picks], sfreq, frequencies, copy=False)

"""What the options come to at a run's sampling rate: its window, filter edges and baseline."""

import math
from dataclasses import dataclass
from fractions import Fraction

from ..errors import AppError
from ..notices import Notices
from ..options.settings import Settings
from .design.trials import Window
from .layout import Recording

_DEFAULT_WINDOW, _DEFAULT_LOW_PASS, _MIN_SAMPLES = 2.0, 40.0, 3
_LOWEST_EDGE = 0.001
# Samples by which a resampled epoch may be too long or too short.
_MOST_DRIFT = 0.05

_Baseline = tuple[float | None, float | None] | None


@dataclass(frozen=True)
class ProcessingPlan:
    """What is really done to this run; ``cut`` is events, windows or stored."""

    cut: str
    l_freq: float | None = None
    h_freq: float | None = None
    detect_l_freq: float | None = None
    baseline: _Baseline = None


def plan_window(settings: Settings, sfreq: float, *, fixed: bool) -> Window:
    """The extent of an epoch: around an event, or of a ``fixed`` length."""
    rate = settings.resample or sfreq
    if fixed:
        first, n_times = 0, round((settings.fixed_length or _DEFAULT_WINDOW) * rate)
    else:
        first = round(settings.tmin * rate)
        assert settings.tmax != "auto", "it is resolved for every task that has trials"
        n_times = round(settings.tmax * rate) - first + 1
    # A simple fraction makes a short filter; long epochs at an odd rate need a closer one.
    reach = max(abs(first), abs(first + n_times))
    fractions = [Fraction(rate / sfreq).limit_denominator(10**digits) for digits in (4, 5, 6)]
    close = (f for f in fractions if abs(f * sfreq / rate - 1) * reach < _MOST_DRIFT)
    ratio = next(close, fractions[-1])
    if n_times < _MIN_SAMPLES or not 0 < ratio <= 100:
        raise AppError(
            f"An epoch would have {n_times} samples at {rate:g} Hz. It needs at least "
            f"{_MIN_SAMPLES}, at no more than 100 times the recording's rate. Change the window "
            "or --resample."
        )
    return Window(rate, first, n_times, ratio)


def _baseline(settings: Settings, window: Window) -> _Baseline:
    """The baseline as MNE takes it: None for an edge of the epoch."""
    if not settings.baseline:
        wanted = not settings.no_baseline and window.tmin < 0
        return (None, 0 if window.tmax >= 0 else None) if wanted else None
    start, stop = (None if edge == "none" else edge for edge in settings.baseline)
    earliest, latest = window.tmin - 1 / window.sfreq, window.tmax + 1.01 / window.sfreq
    if any(edge is not None and not earliest <= edge <= latest for edge in (start, stop)):
        raise AppError(
            f"--baseline lies outside the epoch, {window.tmin:g} to {window.tmax:g} s. Move it."
        )
    return (
        None if start is None or start < window.tmin else start,
        None if stop is None or stop > window.tmax else stop,
    )


def plan_processing(
    settings: Settings,
    recording: Recording,
    sfreq: float,
    window: Window,
    cut: str,
    notices: Notices,
) -> ProcessingPlan:
    """The filter and the baseline."""
    low = None if settings.l_freq == "none" else settings.l_freq
    high = None if settings.h_freq == "none" else settings.h_freq
    if settings.h_freq is None and recording.datatype != "ieeg":
        if sfreq / 2 > _DEFAULT_LOW_PASS:
            high = _DEFAULT_LOW_PASS
        else:
            cause = f"At {sfreq:g} Hz there is nothing above {_DEFAULT_LOW_PASS:g} Hz"
            notices.add("filter", f"{cause}, so no low-pass is applied.")
    limit = min(high or math.inf, sfreq / 2, window.sfreq / 2)
    if (high or 0) >= sfreq / 2 or max(low or 0, settings.detect_l_freq or 0) >= limit:
        raise AppError(
            f"The filter edges do not fit: --h-freq must be below {sfreq / 2:g} Hz, half the "
            f"sampling rate, and --l-freq and --detect-l-freq below {limit:g} Hz."
        )
    if low and low < _LOWEST_EDGE:
        raise AppError(
            f"--l-freq {low:g} needs a filter of over 50 minutes. Give at "
            f"least {_LOWEST_EDGE}, or none."
        )
    baseline = _baseline(settings, window)
    if baseline is None and not settings.no_baseline and cut == "events":
        notices.add(
            "baseline", "The epochs do not begin before their event, so no baseline is subtracted."
        )
    return ProcessingPlan(cut, low, high, settings.detect_l_freq, baseline)

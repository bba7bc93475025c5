"""Maxwell-filter a run with MNE: first find the bad sensors, which SSS would spread to all."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import Bools, Floats, Ints, blocks
from ..core.signal import faults
from ..errors import AppError, describe
from ..notices import Notices, listing
from .filtering import of_types
from .maxwell_plan import MaxwellPlan
from .plan import RunPlan
from .signal.opened import one_band, quiet_mne, reading

_TSSS_SECONDS = 10
_PIECE_SECONDS, _MOST_PIECES, _BAD_SHARE = 5, 20, 0.1


def _read_whole(plan: RunPlan) -> Floats:
    (band,) = plan.opened.bands()  # no format of MEG has several rates
    if band.access == "whole":
        return band.read(None, 0, band.n_times)
    data = np.empty((len(band.rows), band.n_times))
    for times in blocks(band.n_times, 10_000):
        data[:, times] = band.read(None, times.start, times.stop)
    return data


def _broken(data: Floats, meg: Ints, sfreq: float) -> tuple[Ints, Bools, Bools]:
    """The sensors that are flat or not finite by themselves, and the times when most are.

    Those times are given twice: for either fault, and where most are not finite.
    """

    def faulty(signal: Floats) -> Bools:
        found = faults.unusable(signal)
        if faults.may_be_flat(signal, length := faults.flat_length(sfreq)):
            for start, stop in faults.flat_spans(signal, length):
                found[start:stop] = True
        return found

    counts, holes, suspects = *np.zeros((2, data.shape[1]), int), []
    for row in meg:
        if (spans := faulty(data[row])).any():
            counts += spans
            holes += faults.unusable(data[row])
            suspects.append(row)
    shared = counts > len(meg) / 2
    alone = [row for row in suspects if (faulty(data[row]) & ~shared).any()]
    return np.array(alone, int), shared, holes > len(meg) / 2


def _noisy(raw: mne.io.BaseRaw, usable: Bools, plan: RunPlan, shared: dict[str, Any]) -> list[str]:
    """The sensors that MNE's test finds noisy.

    It is given pieces from all over the run, as all of it would take minutes.
    """
    sfreq, longest = raw.info["sfreq"], max(stop - start for start, stop in plan.timeline.segments)
    length = min(round(_PIECE_SECONDS * sfreq), longest)
    starts = [
        start
        for first, stop in plan.timeline.segments
        for start in range(first, stop - length + 1, length)
        if usable[start : start + length].all()
    ]
    if not (starts := starts[:: 1 + (len(starts) - 1) // _MOST_PIECES or 1]):
        return []
    samples = private_mne.samples(raw)
    pieces = mne.io.RawArray(np.hstack([samples[:, s : s + length] for s in starts]), raw.info)
    pieces.set_annotations(mne.Annotations(np.arange(1, len(starts)) * length / sfreq, 0, "EDGE"))
    noisy = mne.preprocessing.find_bad_channels_maxwell(
        pieces,
        duration=length / sfreq,
        min_count=max(round(_BAD_SHARE * len(starts)), min(len(starts), 2)),
        h_freq=40 if sfreq > 100 else None,
        **shared,
    )[0]
    return list(noisy)


def _joins(plan: RunPlan) -> mne.Annotations:
    """tSSS must not look across them."""
    sfreq, edges = plan.info["sfreq"], np.unique(plan.timeline.segments)
    return mne.Annotations(
        edges[(edges > 0) & (edges < plan.opened.clock.n_times)] / sfreq, 0, "EDGE"
    )


def _filtered(plan: RunPlan, todo: MaxwellPlan) -> tuple[mne.io.BaseRaw, list[str]]:
    """The run after SSS, and the sensors that it was rebuilt without."""
    with reading(plan.recording.path):
        data = _read_whole(plan)
    info, meg = plan.info.copy(), of_types(plan.info, "mag", "grad")
    broken, unusable, holes = _broken(data, meg, info["sfreq"])
    for row in meg:
        data[row, faults.unusable(data[row])] = 0
    info["bads"] = list(dict.fromkeys([*info["bads"], *np.take(info.ch_names, broken).tolist()]))
    raw = mne.io.RawArray(data, info, plan.opened.first_samp).set_annotations(_joins(plan))
    shared = {
        "origin": todo.origin,
        "coord_frame": todo.frame,
        "calibration": todo.calibration,
        "cross_talk": todo.cross_talk,
        "ignore_ref": True,
    }
    raw.info["bads"] += _noisy(raw, ~unusable, plan, shared)
    longest = max(stop - start for start, stop in plan.timeline.segments) / info["sfreq"]
    seconds = min(_TSSS_SECONDS, longest) if todo.method == "tsss" else None
    filtered = mne.preprocessing.maxwell_filter(
        raw, st_duration=seconds, destination=todo.destination, **shared
    )
    private_mne.samples(filtered)[np.ix_(meg, holes)] = np.nan
    return filtered, [info.ch_names[row] for row in meg if info.ch_names[row] in raw.info["bads"]]


def with_maxwell_filter(plan: RunPlan) -> RunPlan:
    """The plan of the run as SSS leaves it, if that is asked for. It holds the whole signal."""
    if (todo := plan.maxwell) is None:
        return plan
    try:
        with quiet_mne():
            raw, rebuilt = _filtered(plan, todo)
    except (AppError, MemoryError):
        raise
    except Exception as error:  # MNE refuses a sensor array or a site's file in many ways
        files = [path.name for path in (todo.calibration, todo.cross_talk) if path]
        check = (
            f"Check that {' and '.join(files)} are of this system, or leave" if files else "Leave"
        )
        raise AppError(
            f"MNE cannot Maxwell-filter {plan.recording.path} ({describe(error)}). {check} out "
            "--maxwell-filter."
        ) from error
    notices = Notices(plan.notices)
    if rebuilt:
        notices.add("maxwell-bads", f"SSS rebuilt these bad sensors: {listing(rebuilt, 20)}.")
    opened = replace(plan.opened, info=raw.info, bands=lambda: one_band(raw))
    return replace(plan, opened=opened, rebuilt=tuple(rebuilt), notices=tuple(notices))

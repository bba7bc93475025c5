"""Maxwell-filter a run with MNE. Plain SSS is one matrix, which is applied as the run is read."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from .. import private_mne
from ..core.arrays import Bools, Floats, Ints
from ..core.signal import faults
from ..errors import AppError, describe
from ..notices import Notices, listing
from .filtering import of_types
from .head_coils import tell_movement
from .maxwell_bads import broken_sensors, noisy_sensors
from .maxwell_plan import MaxwellPlan, is_meg_projector, is_neuromag
from .plan import RunPlan
from .signal.opened import Band, one_band, quiet_mne, reading

_TSSS_SECONDS = 10


def _joins(plan: RunPlan) -> mne.Annotations:
    """The breaks in a run, across which tSSS must not look."""
    sfreq, edges = plan.info["sfreq"], np.unique(plan.timeline.segments)
    return mne.Annotations(
        edges[(edges > 0) & (edges < plan.opened.clock.n_times)] / sfreq, 0, "EDGE"
    )


def _by_tsss(
    band: Band, info: mne.Info, plan: RunPlan, todo: MaxwellPlan, holes: Bools
) -> mne.io.BaseRaw:
    """The whole run after tSSS. ``holes`` are the times at which most sensors are not finite."""
    data, meg = band.read(None, 0, band.n_times), of_types(info, "mag", "grad")
    for row in meg:
        data[row, faults.unusable(data[row])] = 0
    raw = mne.io.RawArray(data, info, plan.opened.first_samp).set_annotations(_joins(plan))
    longest = max(stop - start for start, stop in plan.timeline.segments) / info["sfreq"]
    filtered = mne.preprocessing.maxwell_filter(
        raw, st_duration=min(_TSSS_SECONDS, longest), destination=todo.destination, **todo.arguments
    )
    private_mne.samples(filtered)[np.ix_(meg, holes)] = np.nan
    return filtered


def _through(band: Band, matrix: Floats, good: Ints, meg: Ints, rank: int) -> Band:
    """The band whose ``meg`` rows are ``matrix`` times its ``good`` ones."""
    # The matrix has a quarter of the full rank, so two thin products take half the time of one.
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    synthesis, analysis = left[:, :rank] * sizes[:rank], right[:rank]

    def apply(block: NDArray[Any], factors: Floats) -> NDArray[Any]:
        """Filter, in place, numbers that ``factors`` would bring to SI units."""
        with np.errstate(invalid="ignore", over="ignore"):  # what is not finite stays so
            moments = (analysis * factors[good]) @ block[good].astype(float, copy=False)
            block[meg] = (synthesis / factors[meg, None]) @ moments
        return block

    def read(picks: Ints | None, start: int, stop: int) -> Floats:
        block = apply(band.read(None, start, stop), np.ones(len(band.rows)))
        return block if picks is None else block[picks]

    if not band.stored:
        return replace(band, read=read)
    read_stored, units = band.stored
    return replace(band, read=read, stored=(lambda *span: apply(read_stored(*span), units), units))


def _warn_of_other_array(matrix: Floats, notices: Notices) -> None:
    noise = np.sqrt((matrix**2).sum(axis=1).mean())
    notices.warn(
        "maxwell-array",
        "SSS is made for Neuromag's array, and on this one it may distort the brain's signal. It "
        f"multiplies the sensors' own noise by {noise:.2g}. Unless you have shown that it suits "
        "your system, leave out --maxwell-filter.",
    )


def _filtered(plan: RunPlan, todo: MaxwellPlan, n_jobs: int) -> RunPlan:
    notices, info = Notices(plan.notices), plan.info.copy()
    meg = of_types(info, "mag", "grad")
    with reading(plan.recording.path):
        (band,) = plan.opened.bands()  # no format of MEG has several rates
        if band.access == "whole":
            (band,) = one_band(mne.io.RawArray(band.read(None, 0, band.n_times), info))
        broken, unusable, holes = broken_sensors(band, meg, n_jobs)
    # MNE drops those of the MEG, and refuses a run if the others are all applied.
    other_projectors = [p for p in info["projs"] if not is_meg_projector(p, info)]
    private_mne.update_info(info, projs=[])
    info["bads"] = list(dict.fromkeys([*info["bads"], *np.take(info.ch_names, broken).tolist()]))
    info["bads"] += noisy_sensors(band, info, plan.timeline.segments, ~unusable, todo, n_jobs)
    tell_movement(band, info, plan.sidecar, notices)
    is_bad = np.isin(np.take(info.ch_names, meg), info["bads"])
    identity = mne.io.RawArray(np.eye(info["nchan"]), info)
    by_sss = mne.preprocessing.maxwell_filter(
        identity, destination=todo.destination, **todo.arguments
    )
    matrix = private_mne.samples(by_sss)[np.ix_(meg, meg[~is_bad])]
    if not is_neuromag(info):
        _warn_of_other_array(matrix, notices)
    if todo.method == "tsss":
        by_sss = _by_tsss(band, info, plan, todo, holes)
        bands = one_band(by_sss)
    else:
        rank = by_sss.info["proc_history"][0]["max_info"]["sss_info"]["nfree"]
        bands = [_through(band, matrix, meg[~is_bad], meg, rank)]
    private_mne.update_info(by_sss.info, projs=other_projectors)
    if rebuilt := tuple(np.take(info.ch_names, meg[is_bad]).tolist()):
        notices.add("maxwell-bads", f"SSS rebuilt these bad sensors: {listing(rebuilt, 20)}.")
    opened = replace(plan.opened, info=by_sss.info, bands=lambda: bands)
    return replace(plan, opened=opened, rebuilt=rebuilt, notices=tuple(notices))


def with_maxwell_filter(plan: RunPlan, n_jobs: int) -> RunPlan:
    """The plan of the run as SSS leaves it, if asked for. After tSSS it holds the signal."""
    if (todo := plan.maxwell) is None:
        return plan
    try:
        with quiet_mne():
            return _filtered(plan, todo, n_jobs)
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

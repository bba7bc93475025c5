"""What was done to one run, as the sentences of a methods section."""

from ..cleaning.model import GROSS_FACTOR
from ..derivatives.older import has_gated_eye_correction
from ..notices import in_prose
from ..quality.units import TYPE_NAMES
from ..results.runs import Finished


def _maxwell(run: Finished) -> str | None:
    if not (done := run.maxwell_filter):
        return None
    method = "signal space separation (Taulu and Kajola 2005)"
    if done.method == "tsss":
        method = "spatiotemporal signal space separation (Taulu and Simola 2006; windows of 10 s)"
    files = {"fine calibration": done.calibration, "crosstalk correction": done.crosstalk}
    used = " and ".join(name for name, path in files.items() if path)
    moved = ", and each run was brought to the head position of the task's first"
    return (
        f"Bad MEG sensors were detected and left out, the signal was rebuilt by {method}"
        f"{f' with {used}' * bool(used)}{moved * (done.frame == 'head')}."
    )


def _preparation(run: Finished) -> list[str]:
    done, settings = run.processing, run.options
    if done.cut == "stored":
        span = f"{done.tmin:.3g} to {done.tmax:.3g} s"
        return [f"The recordings were already epoched ({span}) and were cleaned as stored."]
    edges = [
        f"{name} at {edge:g} Hz"
        for name, edge in (("high-pass", done.l_freq), ("low-pass", done.h_freq))
        if edge
    ]
    start, stop = done.baseline or (None, None)
    baseline = (
        f"{done.tmin if start is None else start:.3g} to "
        f"{done.tmax if stop is None else stop:.3g} s"
    )
    length = done.tmax + 1 / done.sfreq
    within = " within each block" if done.cut == "blocks" else ""
    sentences = [
        _maxwell(run),
        f"The continuous data were filtered ({', '.join(edges)}; zero-phase FIR)."
        if edges
        else "The data were not filtered.",
        run.facts.line_noise_removed
        and "Line noise and its harmonics were removed (zero-phase FIR notch filter).",
        run.facts.reference_regressed and "The MEG reference sensors were regressed out.",
        settings.resample and f"They were resampled to {done.sfreq:g} Hz.",
        f"Epochs ran from {done.tmin:.3g} to {done.tmax:.3g} s around each event."
        if done.cut == "events"
        else f"They were cut into consecutive windows of {length:.3g} s{within}.",
        f"The mean from {baseline} was subtracted."
        if done.baseline
        else "No baseline was subtracted.",
        run.facts.projectors_applied and "The recordings' signal-space projectors were applied.",
        done.detect_l_freq
        and f"Artifacts were detected on a copy high-passed at {done.detect_l_freq:g} Hz.",
    ]
    return [sentence for sentence in sentences if sentence]


def _subtraction(run: Finished) -> list[str]:
    if has_gated_eye_correction(run):
        return [
            "Blinks and eye movements were subtracted with spatial filters, which were learned "
            "from the participant's own eye events by generalised eigendecomposition and were "
            "weighted in time by the eyes' activity."
        ]
    records = [*run.eyes.values(), *run.heart.values()]
    kinds = {kind for own in records for kind in own.component_kinds}
    words = {
        "blinks": "blink" in kinds,
        "eye movements": kinds & {"horizontal", "vertical"},
        "heartbeats": "heartbeat" in kinds,
    }
    if not (removed := [word for word, is_removed in words.items() if is_removed]):
        return []
    return [
        f"{in_prose(removed).capitalize()} were subtracted with a fixed spatial filter for each "
        "channel type.",
        "Their fields were averaged from the participant's own recordings, and their time courses "
        "were estimated so as to spare both the background and a model of sources all over the "
        "brain (after Berg and Scherg 1994).",
    ]


def _cleaning(run: Finished) -> list[str]:
    settings, fits = run.options, run.fits
    exact = settings.threshold_search == "exact"
    search = "at the exact minimum of" if exact else "by Bayesian optimisation of"
    scope = "each run" if settings.fit_scope == "run" else "each participant's pooled runs"
    if settings.method == "global":
        return [
            "Trials were rejected with autoreject (global; Jas et al. 2017), fitted "
            f"on {scope}: one "
            f"peak-to-peak threshold for each channel type was set {search} the "
            f"{settings.cv}-fold cross-validation error."
        ]
    repaired = {kind for kind, fit in fits.items() if fit.repairable}
    unrepaired = ", ".join(
        TYPE_NAMES[kind].removesuffix("s") for kind in fits if kind not in repaired
    )
    sentences = [
        (
            f"Trials were cleaned with autoreject (local; Jas et al. 2017), fitted on {scope} "
            "and separately for each channel type."
        ),
        f"Each channel's peak-to-peak threshold was set {search} its cross-validation error "
        f"(seed {settings.random_seed}).",
        "The maximum number of channels to interpolate in a trial (ρ) and the number of bad "
        f"channels at which a trial is rejected (κ) were chosen by {settings.cv}-fold "
        "cross-validation; among the values within two standard errors of the lowest error, those "
        "were taken that gave the most precise average for the fewest rejected trials.",
        "eeg" in repaired
        and "EEG channels were interpolated with spherical splines (Perrin et al. 1989).",
        repaired - {"eeg"}
        and (
            "MEG channels were interpolated with a minimum-norm field model (Hämäläinen and "
            "Ilmoniemi 1994)."
        ),
        unrepaired and f"Bad {unrepaired} channels were not interpolated.",
        any(fit.gross_factor for fit in fits.values())
        and f"A trial was also rejected if a bad channel that could not be interpolated exceeded "
        f"{GROSS_FACTOR} times its median peak-to-peak amplitude.",
        any(fit.residual_factor for fit in fits.values())
        and "Departing from Jas et al., the final decisions were made by a second stage, which "
        "marked a channel as bad in a trial if the other channels did not predict it, and "
        "interpolated it from the covariance of the data.",
        any(fit.power_limit for fit in fits.values())
        and "Trials were also rejected if their power was so high that they made the average less "
        "precise.",
    ]
    return [sentence for sentence in sentences if isinstance(sentence, str) and sentence]


def _afterwards(run: Finished) -> list[str]:
    settings, versions = run.options, run.versions
    sentences = [
        settings.interpolate_marked and "Channels that the dataset marks as bad were interpolated.",
        settings.mark_only and "These decisions were recorded, but not applied to the data.",
        settings.eeg_reference
        and "eeg" in run.fits
        and (
            "The EEG was then re-referenced to "
            f"{', '.join(settings.eeg_reference).replace('average', 'the average')}."
        ),
        f"Processing used bids_autoreject {versions['bids_autoreject']} and MNE-Python "
        f"{versions['mne']} (Gramfort et al. 2013).",
    ]
    return [sentence for sentence in sentences if isinstance(sentence, str)]


def steps(run: Finished) -> list[str]:
    """In the order in which they were taken. The last names the software."""
    return [*_preparation(run), *_subtraction(run), *_cleaning(run), *_afterwards(run)]

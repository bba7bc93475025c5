"""The stage apply: repair, re-reference and drop."""

from dataclasses import dataclass

import mne
import numpy as np

from .. import private_mne, shortcuts
from ..cleaning.decisions import RunDecisions
from ..cleaning.geometry import MEG_TYPES
from ..core.arrays import Bools, thread_map
from ..notices import Notice
from ..options.settings import Settings
from ..quality import diagnostics
from ..quality.eye_outcome import Amplitudes
from ..quality.precision import Spread, spread
from ..quality.subtracted import Subtracted
from .load import Loaded
from .reference import apply_reference


@dataclass(frozen=True)
class Cleaned:
    """The epochs as they are to be saved. If every trial is rejected, they are all still here."""

    epochs: mne.BaseEpochs
    figure_arrays: diagnostics.Arrays
    """What the report draws of the signal before and after repair, whose buffer is then reused."""
    spread: Spread | None
    """The spread of the kept trials, before any new reference; None if nothing was applied."""
    amplitudes: Amplitudes | None
    """What the test of the eyes needs of the kept trials; None for windows."""
    notices: tuple[Notice, ...]


def _drop(epochs: mne.BaseEpochs, decisions: RunDecisions) -> None:
    reasons = np.where(decisions.manual_trials, "USER", "AUTOREJECT")
    shortcuts.drop(epochs, np.where(decisions.dropped, reasons, ""))


def _confine(run: Loaded, is_changed: Bools, n_jobs: int) -> None:
    """Bring the trials whose MEG was changed back into the subspace of SSS."""
    if subspace := run.subspace:
        samples = private_mne.samples(run.epochs)
        thread_map(lambda row: subspace.confine(samples[row]), np.flatnonzero(is_changed), n_jobs)


def apply(
    run: Loaded, subtracted: Subtracted, decisions: RunDecisions, settings: Settings, n_jobs: int
) -> Cleaned:
    """Carry out the decisions in ``run.epochs``, which is too large to copy and is used up."""
    epochs = run.epochs
    traces = diagnostics.trace_arrays(epochs, decisions.roles, n_jobs)
    has_changed_meg = np.full(len(epochs), bool(subtracted.subtractions.keys() & MEG_TYPES))
    for kind, fit in decisions.fits.items():
        if fit.repairs and not settings.mark_only:
            fit.repairs.write_into(epochs, n_jobs)
            has_changed_meg |= fit.repairs.cells.any(axis=1) & (kind in MEG_TYPES)
    _confine(run, has_changed_meg, n_jobs)
    after = diagnostics.figure_arrays_after(epochs, decisions, n_jobs)
    kept = None if settings.mark_only else spread(run, n_jobs, decisions.dropped)
    epochs.info["bads"] = decisions.bad_channels
    notices: tuple[Notice, ...] = ()
    if settings.eeg_reference:
        notices = apply_reference(run, decisions, settings.eeg_reference, run.common_mode)
    amplitudes = None
    if run.plan.is_averaged:
        rows = np.flatnonzero(~decisions.dropped)
        conditions = np.array([trial.event.condition for trial in run.plan.cut])[rows]
        amplitudes = Amplitudes.of(epochs, conditions.tolist(), rows)
    if not (settings.mark_only or decisions.dropped.all()):
        _drop(epochs, decisions)
    return Cleaned(epochs, run.figure_arrays | traces | after, kept, amplitudes, notices)

"""The artifacts table as annotations of the source recording."""

from collections.abc import Collection
from pathlib import Path

import mne

from ..dataset.signal.edf import recording_clock
from ..formats.tables import read_our_table
from ..notices import listing


def read_artifact_annotations(
    fname: str | Path,
    raw: mne.io.BaseRaw,
    *,
    actions: Collection[str] = ("repaired", "kept", "rejected"),
) -> mne.Annotations:
    """Read a run's table of artifacts as annotations for the source recording.

    MNE's epoching drops a trial that has a BAD annotation on any one channel, so you may want only
    some ``actions``.

    Parameters
    ----------
    fname : str or Path
        The run's ``*_desc-artifacts_events.tsv``.
    raw : mne.io.Raw
        The source recording, not cropped at its start.
    actions : list of str
        Which bad cells to include, among ``"repaired"``, ``"kept"`` and ``"rejected"``.

    Returns
    -------
    annotations : mne.Annotations
        One for each bad cell, tied to its channel and named ``BAD_autoreject_<action>``.

    Examples
    --------
    >>> from bids_autoreject import read_artifact_annotations
    >>> path = "out/sub-01/eeg/sub-01_task-faces_desc-artifacts_events.tsv"
    >>> marks = read_artifact_annotations(path, raw, actions=["rejected"])
    >>> raw = raw.set_annotations(marks)
    """
    if isinstance(actions, str) or not set(actions) <= {"repaired", "kept", "rejected"}:
        raise ValueError(
            f"actions must be a list among repaired, kept and rejected, got {actions!r}."
        )
    table = read_our_table(
        Path(fname), ["onset", "duration", "channel", "action"], ["onset", "duration"]
    )
    if unknown := sorted(set(table.get("channel")) - set(raw.ch_names)):
        raise ValueError(
            f"{fname} names channels that raw lacks: {listing(unknown)}. Pass its source run."
        )
    rows = [row for row, action in enumerate(table.get("action")) if action in actions]
    onsets, durations = table.numbers("onset"), table.numbers("duration")
    clock = recording_clock(raw)
    if len(clock.starts) > 1:  # MNE's times leave out the pauses of an EDF+D file
        onsets = [clock.sample(onset) / clock.sfreq for onset in onsets]
    # With a date, MNE counts onsets from it; without one, from the first sample.
    date = raw.info["meas_date"]
    return mne.Annotations(
        [onsets[row] + (raw.first_time if date else 0) for row in rows],
        [durations[row] for row in rows],
        [f"BAD_autoreject_{table.get('action')[row]}" for row in rows],
        orig_time=date,
        ch_names=[[table.get("channel")[row]] for row in rows],
    )

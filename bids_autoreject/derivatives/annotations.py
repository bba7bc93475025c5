"""The artifacts table as annotations of the source recording."""

from collections.abc import Collection
from pathlib import Path

import mne

from ..dataset.signal.edf import recording_clock
from ..formats.tables import read_table
from ..notices import Notices, listing


def read_artifact_annotations(
    fname: str | Path,
    raw: mne.io.BaseRaw,
    *,
    actions: Collection[str] = ("repaired", "kept", "rejected"),
) -> mne.Annotations:
    """One annotation per bad cell of a ``*_desc-artifacts_events.tsv``, tied to its channel.

    ``raw`` is the source run, not cropped at its start. The result is ready for
    ``raw.set_annotations``. Descriptions are ``BAD_autoreject_<action>``, for the chosen
    ``actions``. MNE's epoching drops a trial for a BAD annotation on any one channel.
    """
    if isinstance(actions, str) or not set(actions) <= {"repaired", "kept", "rejected"}:
        raise ValueError(
            f"actions must be a list among repaired, kept and rejected, got {actions!r}."
        )
    table = read_table(
        Path(fname), Notices(), ["onset", "duration", "channel", "action"], ["onset", "duration"]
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

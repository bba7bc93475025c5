"""--eye-artifacts through the command, on real EEG."""

import mne
import numpy as np
import pytest

from benchmarks.planted import blink_field
from benchmarks.recordings import eegmat

from ..helpers import NAMES, make_raw, tsv

ONSETS = 2.0 + np.arange(100)
BLINKING = np.arange(100) % 4 == 0


def add(ds, *, blinks=True, conditions="abc", eog=False, unplaced=None):
    """Real rest EEG with a blink in every fourth trial."""
    epochs = eegmat("00")
    signal = np.hstack(epochs.get_data())[:, :26000]
    times = np.arange(signal.shape[1]) / 250
    course = 2e-4 * np.exp(-0.5 * ((times - ONSETS[BLINKING, None] - 0.2) / 0.05) ** 2).sum(axis=0)
    raw = mne.io.RawArray(signal + blinks * np.outer(blink_field(epochs.info), course), epochs.info)
    if eog:
        line = 3 * course + 1e-2 + np.random.default_rng(0).normal(0, 1e-5, len(course))
        raw.add_channels([mne.io.RawArray([line], mne.create_info(["EOG"], 250, "eog"))], True)
    if unplaced:
        raw.info["chs"][raw.ch_names.index(unplaced)]["loc"][:] = np.nan
    rows = [(onset, conditions[index % len(conditions)]) for index, onset in enumerate(ONSETS)]
    return ds.add(raw, events=tsv("onset trial_type", rows))


def blink_size(out, channel="Fp1"):
    blinking = BLINKING[out.trials.epoch_index.notna()]
    return out.epochs[np.flatnonzero(blinking)].get_data(channel, tmin=0.18, tmax=0.22).mean()


def test_blinks_are_marked_and_kept_by_default(data, ds):
    add(ds)
    out = ds.clean("--mark-only")
    assert out.trials.has_blink.tolist() == BLINKING.tolist()
    assert "--eye-artifacts remove" in out.notices["blinks"]["message"]
    assert "uneven-blinks" not in out.notices
    assert out.info["Eyes"]["eeg"]["RemovedComponents"] == []
    assert blink_size(out) > 1.5e-4


def test_blinks_that_follow_a_condition_are_a_warning(data, ds):
    add(ds, conditions="ab")
    assert "50% of a has a blink, but 0% of b" in ds.clean().notices["uneven-blinks"]["message"]


@pytest.mark.parametrize(
    "more", [(), ("--method", "refined"), ("--method", "global"), ("--detect-l-freq", 1)]
)
def test_blinks_are_removed_before_the_fit(data, ds, more):
    add(ds, eog=not more)
    ds.command("--eye-artifacts", "remove", *more)
    out = ds.result()
    assert abs(blink_size(out)) < 2e-5
    assert (out.trials.status[BLINKING] == "rejected").mean() < 0.25
    record = out.info["Eyes"]["eeg"]
    assert (record["BlinkTrials"], record["EOGChannels"]) == (25, ["EOG"] * (not more))
    assert max(record["RemovedComponents"][0].items(), key=lambda item: item[1])[0][:2] == "Fp"
    assert "eye movements were subtracted" in (ds.out / "logs/CITATION.md").read_text()


def test_a_reference_without_a_position_does_not_bring_the_blinks_back(data, ds):
    add(ds, unplaced="F7")
    out = ds.clean("--eye-artifacts", "remove", "--eeg-reference", "F7")
    assert abs(blink_size(out, "Pz")) < 1e-5


def test_without_blinks_nothing_changes(data, ds):
    add(ds, blinks=False)
    kept = ds.clean().epochs.get_data()
    out = ds.clean("--eye-artifacts", "remove", "--overwrite")
    np.testing.assert_array_equal(out.epochs.get_data(), kept)
    assert "show no eye artifacts" in out.notices["eyes"]["message"]


def test_too_few_channels_are_said_to_be(ds):
    ds.add(make_raw(names=NAMES[:4]))
    out = ds.clean("--eye-artifacts", "remove")
    assert "needs an EOG channel" in out.notices["eyes"]["message"]
    assert out.trials.has_blink.isna().all()


def test_the_conditions_change_nothing(data, ds):
    found = []
    for conditions in ("a", "abcd"):
        add(ds, conditions=conditions)
        found.append(ds.clean("--eye-artifacts", "remove", "--method", "refined").epochs.get_data())
    np.testing.assert_array_equal(*found)

"""The verdict on a participant: real ones, and a sound recording that is ruined in several ways."""

import mne
import numpy as np
import pytest

from ..helpers import NAMES, add_movement, cli, events_table, make_raw, read_tsv, tsv

ONSETS = 1.0 + np.arange(60)
NOISE = np.random.default_rng(1).normal(size=(len(NAMES), 6400))


def moved(raw, onsets):
    for onset in onsets:
        add_movement(raw, onset + 0.1)


def blinking(raw, onsets):
    field = {"Fp1": 1, "Fp2": 1, "F7": 0.35, "F8": 0.35, "F3": 0.3, "F4": 0.3, "Fz": 0.3}
    course = np.exp(-(((raw.times[:, None] - onsets - 0.25) / 0.08) ** 2)).sum(axis=1)
    raw._data += 2e-4 * np.outer([field.get(name, 0.03) for name in NAMES], course)


def scaled(raw, rows, factor):
    raw._data[rows] *= factor


def bridged(raw):
    raw._data[14] = raw._data[13] + 2e-7 * NOISE[0]


def verdict(ds, raw, events=None, *options):
    ds.add(raw, events=events or events_table(ONSETS))
    log = ds.run("--overwrite", *options)
    ds.run(level="group")
    row = read_tsv(ds.out / "participants.tsv").iloc[0]
    assert (f"sub-01 task-x (eeg) is {row.verdict}: " in log) == (row.verdict != "good")
    return row.verdict, row.verdict_reason


@pytest.mark.parametrize(
    ("ruin", "level", "reason"),
    [
        (lambda raw: None, "good", "Within every limit."),
        (lambda raw: moved(raw, ONSETS[:18]), "check", "of the 60 trials were rejected."),
        (lambda raw: moved(raw, ONSETS[:20:2]), "check", "Loss differs between conditions"),
        (lambda raw: scaled(raw, ..., 5), "check", "is noisy: its standard error"),
        (lambda raw: scaled(raw, ..., 20), "poor", "is noisy: its standard error"),
        (lambda raw: scaled(raw, [2, 9, 12, 18], 0), "check", "21% of the EEG channels are bad"),
        (lambda raw: scaled(raw, slice(0, 14, 2), 0), "poor", "37% of the EEG channels are bad"),
        (bridged, "check", "bridged, and so record one signal: P3 with Pz."),
        (lambda raw: blinking(raw, ONSETS[:40:2]), "check", "Blinks differ between conditions"),
    ],
)
def test_each_way_to_ruin_a_recording_gets_its_reason(ds, ruin, level, reason):
    ruin(raw := make_raw(seconds=64))
    found, why = verdict(ds, raw)
    assert (found, reason in why) == (level, True), why
    others = {"noisy: its", "bridged", "channels are bad", "Blinks", "were rejected"}
    assert not [words for words in others if words in why and words not in reason], why


@pytest.mark.parametrize(
    ("counts", "level"), [((12, 48), "check"), ((5, 55), "poor"), ((2, 58), "check")]
)
def test_few_trials_are_poor_unless_the_condition_is_a_stray(ds, counts, level):
    events = tsv("onset trial_type", zip(ONSETS, np.repeat(["odd", "even"], counts), strict=True))
    found, why = verdict(ds, make_raw(seconds=64), events)
    assert (found, f"odd has {counts[0]}." in why) == (level, True), why


def test_the_size_of_an_effect_changes_no_verdict(ds):
    raw = make_raw(seconds=64)
    raw._data[12:] += 1.5e-5 * np.exp(-((((raw.times - 1.3 + 1) % 2 - 1) / 0.1) ** 2))
    assert verdict(ds, raw)[0] == "good"


def test_the_worst_task_and_a_failed_run_decide(ds):
    ds.add(make_raw(seconds=64), "sub-01_task-x", events=events_table(ONSETS))
    ds.add(stem="sub-01_task-y").write_bytes(b"")
    log = ds.command(code=65)
    assert "Verdicts: 1 good, 0 check, 1 poor.\n  sub-01 task-y (eeg) is poor: 1 run has" in log
    assert log.endswith(f"Next: bids_autoreject {ds.root} {ds.out} group\n")
    ds.run(level="group")
    row = read_tsv(ds.out / "participants.tsv").iloc[0]
    assert (row.verdict, row.verdict_reason) == ("poor", "task-y (eeg): 1 run has no result.")


def test_real_participants_on_dry_electrodes(data, tmp_path):
    chosen = "--participant-label", "01", "05", "--task-id", "p300"
    log = cli(data / "erp-muse", tmp_path, "participant", *chosen)[1]
    assert "Runs 4 and 5 lost every trial." in log.partition("Verdicts:")[2]
    assert "sub-01_ses-1_task-p300_eeg, runs 1, 2, 3, 4, 5, 6: warning" not in log
    cli(data / "erp-muse", tmp_path, "group", *chosen)
    verdicts = read_tsv(tmp_path / "participants.tsv").set_index("participant_id").verdict
    assert (verdicts["sub-01"], verdicts["sub-05"]) == ("good", "poor")


def test_white_noise_is_not_good(ds):
    raw = make_raw(seconds=90)
    raw._data[:] = np.random.default_rng(0).normal(0, 1e-5, raw._data.shape)
    ds.add(raw, "sub-01_task-rest", events=False)
    ds.add(make_raw(seconds=90), "sub-02_task-rest", events=False)
    ds.run()
    ds.run(level="group")
    table = read_tsv(ds.out / "participants.tsv")
    assert table.verdict.tolist() == ["check", "good"]
    assert "only noise" in table.verdict_reason[0]


@pytest.mark.parametrize(("task", "verdict"), [("rest", "good"), ("oddball", "check")])
def test_stored_epochs_of_rest_are_not_judged_by_their_average(ds, task, verdict):
    raw = make_raw()
    raw._data *= 3
    path = ds.add(
        mne.concatenate_raws([raw, raw.copy()]).set_annotations(None),
        f"sub-01_task-{task}",
        events=False,
    )
    ds.beside(
        path,
        "eeg.json",
        {"RecordingType": "epoched", "EpochLength": raw.n_times / raw.info["sfreq"] / 8},
    )
    ds.run("--method", "refined")
    ds.run(level="group")
    row = read_tsv(ds.out / "participants.tsv").iloc[0]
    assert row.verdict == verdict, row.verdict_reason


@pytest.mark.parametrize(("eyes", "is_reason"), [("remove", False), ("keep", True)])
def test_blinks_with_open_eyes_alone_count_only_while_they_stay(ds, eyes, is_reason):
    raw = make_raw()
    blinking(raw, np.arange(1, 30, 1.7))
    ds.add(
        raw,
        "sub-01_task-rest",
        events=tsv("onset duration trial_type", [(0, 31, "open"), (32, 31, "closed")]),
    )
    ds.run("--eye-artifacts", eyes)
    ds.run(level="group")
    assert "Blinks differ" in ds.result().notices["uneven-blinks"]["message"]
    assert ("Blinks differ" in read_tsv(ds.out / "participants.tsv").verdict_reason[0]) == is_reason

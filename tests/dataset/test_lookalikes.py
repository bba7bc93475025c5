"""Conditions, contacts and pulses that look like faults, and are not."""

import mne
import numpy as np
import pytest

from ..helpers import NAMES, ONSETS, make_raw, read_tsv, tsv


def rows_of(names, extra=()):
    return sorted([*((t, 0, names[i % len(names)]) for i, t in enumerate(ONSETS)), *extra])


def add(ds, rows, where):
    raw = make_raw()
    if "file" in where:
        raw.set_annotations(mne.Annotations(*zip(*rows, strict=True)))
    ds.add(raw, events="table" in where and tsv("onset duration trial_type", rows))


@pytest.mark.parametrize("where", ["table", "file", "file and table"])
@pytest.mark.parametrize(
    ("names", "options", "level"),
    [
        (["good_outcome", "bad_outcome"], [], "info"),
        (["centre", "edge", "corner"], [], "warning"),
        (["win", "bad luck"], [], "warning"),
        (["GOOD_TRIAL", "BAD_TRIAL"], ["--conditions", "GOOD_TRIAL", "BAD_TRIAL"], "info"),
    ],
)
def test_a_condition_may_be_called_like_a_mark(ds, names, options, level, where):
    add(ds, rows_of(names, [(5.1, 0.1, "bad_ET")]), where)
    out = ds.clean(*options)
    assert set(out.cut.trial_type) == set(names)
    assert set(ONSETS) - set(out.cut.onset) == {5}
    assert out.notices["not-marks"]["level"] == level


@pytest.mark.parametrize("name", ["bad_ET", "bad_epoch", "BAD_outcome"])
def test_a_mark_stays_one_though_it_comes_in_place_of_a_trial(ds, name):
    add(ds, rows_of(["a", "good_outcome", "good_ET", name]), "table")
    assert set(ds.clean("--conditions", "*").cut.trial_type) == {"a", "good_outcome", "good_ET"}


def test_an_unknown_name_is_a_mark_if_it_comes_at_any_time(ds):
    add(ds, rows_of("ab", [(onset, 0, "bad_sneeze") for onset in (3.1, 9.3, 14.9, 20.2)]), "table")
    assert set(ONSETS) - set(ds.clean().cut.onset) == {3, 9, 15, 20}


def test_the_continuous_export_warns_that_mne_takes_such_a_condition_for_a_mark(ds):
    add(ds, rows_of(["good_outcome", "bad_outcome"]), "table")
    assert "MNE takes bad_outcome for a mark" in ds.run("--export", "continuous")


@pytest.mark.parametrize(("pulse", "unit"), [(0.2, 1), (0, 1000), (0.2, 1000)])
def test_a_tms_pulse_is_not_a_wrong_unit(ds, pulse, unit):
    raw = make_raw(sfreq=1000)
    for sample in (1000 * ONSETS).astype(int):
        raw._data[:, sample : sample + 100] += pulse * np.exp(-np.arange(100) / 5)
    ds.add(raw.apply_function(lambda signal: signal * unit))
    out = ds.clean("--mark-only")
    assert np.median(np.ptp(out.epochs.get_data(), axis=-1)) > 5e-3
    assert ("implausible-scale" in out.notices) == (unit > 1)


@pytest.mark.parametrize("method", ["local", "global", "refined"])
def test_contacts_that_are_flat_while_they_stimulate_cost_no_trial(ds, method):
    raw = make_raw()
    raw.set_channel_types(dict.fromkeys(raw.ch_names, "seeg"))
    stimulated = set()
    for trial, sample in enumerate((100 * ONSETS).astype(int)):
        pair = slice(2 * (trial // 5), 2 * (trial // 5) + 2)
        raw._data[pair, sample - 20 : sample + 40] = 3e-3
        stimulated |= {(trial + 1, name) for name in raw.ch_names[pair]}
    raw._data[-1, 700:740] = 0  # a single dropout is a fault, as ever
    ds.add(raw, datatype="ieeg")
    out = ds.clean("--method", method)
    flat = out.artifacts[out.artifacts.reason == "flat"]
    assert set(zip(flat.trial, flat.channel, strict=True)) == stimulated | {(7, "O2")}
    assert out.status(7) == "rejected"
    assert (out.trials.status == "flagged").sum() >= 24
    assert set(out.channels.status) == {"good"}
    assert out.notices["flat-at-times"]["level"] == "warning"
    study = ds.write("../study.toml", f'[scores.a]\nchannels = ["{NAMES[0]}"]\nwindow = [0, 0.3]\n')
    assert "it leaves out" in ds.run("--config", study, level="group")
    scores, singles = (read_tsv(ds.out / f"{name}.tsv") for name in ("scores", "trial_scores"))
    kept = out.trials[out.trials.status != "rejected"]
    assert scores.trials.sum() == (kept.trial > 5).sum()
    assert set(singles.trial[singles.value.astype(str).isin(["NA", "nan"])]) == set(
        kept.trial[kept.trial <= 5]
    )

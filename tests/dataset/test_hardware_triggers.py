"""Triggers as hardware sends them: doubled, bouncing, or with a button's bit still high."""

import numpy as np
import pytest

from bids_autoreject.dataset.design.triggers import trigger_onsets

from ..helpers import ONSETS, make_raw, tsv


@pytest.mark.parametrize("repeats", [[0.01], [0.01, 0.02, 0.03]])
def test_a_trigger_that_is_sent_again_at_once_is_one_trial(ds, repeats):
    rows = [(at + lag, "ab"[n % 2]) for n, at in enumerate(ONSETS) for lag in (0, *repeats)]
    ds.add(events=tsv("onset trial_type", rows))
    out = ds.clean("--tmax", "auto")
    assert out.cut.onset.tolist() == pytest.approx(list(ONSETS))
    assert out.epochs.tmax > 0.4
    assert "doubled trigger" in out.notices["skipped"]["message"]


def test_quick_clicks_are_each_a_trial(ds):
    onsets = 1 + np.cumsum(np.random.default_rng(0).integers(10, 14, 400)) / 1000
    ds.add(
        make_raw(sfreq=1000, seconds=8), events=tsv("onset trial_type", [(t, "a") for t in onsets])
    )
    out = ds.clean("--event-column", "trial_type", "--tmin", 0, "--tmax", 0.009)
    assert len(out.cut) == len(onsets)


@pytest.mark.parametrize("share_held", [0.25, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_a_code_stays_itself_while_a_button_is_held(seed, share_held):
    rng, line, sent = np.random.default_rng(seed), np.zeros(4200, int), {}
    for start in range(100, 4100, 100):
        sent[start] = code = rng.integers(1, 4)
        line[start : start + 5] |= code
        if not line[start + 40]:
            sent[start + 40] = button = rng.choice([256, 512])
            line[start + 40 : start + (130 if rng.random() < share_held else 60)] |= button
    samples, codes = trigger_onsets(line)
    assert dict(zip(samples.tolist(), codes.tolist(), strict=True)) == sent

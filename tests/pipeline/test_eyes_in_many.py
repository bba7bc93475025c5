"""The eyes are found in whoever has them, and the brain's frontal waves are not taken for them."""

import pytest

from benchmarks.eyes import among_others, paced, plain_blinks, planted, recording, with_glances
from benchmarks.recordings import TEN_TWENTY

from ..helpers import tsv
from .test_eyes import bump

UNDER_F7 = {"F7": 1, "F3": 0.3, "T7": 0.35, "Fp1": 0.35, "C3": 0.1}


def add(ds, raw, onsets):
    ds.add(raw, events=tsv("onset trial_type", [(onset, "a") for onset in onsets]))


def share_of_blinks_left(ds, raw, times, channels):
    onsets, is_blink = among_others(raw, times)
    add(ds, raw, onsets)
    sizes = []
    for eyes in ("keep", "remove"):
        epochs = ds.clean("--mark-only", "--eye-artifacts", eyes).epochs[is_blink]
        front, back = (epochs.get_data(c, tmin=0.27, tmax=0.33).mean() for c in (channels, "Pz"))
        sizes.append(front - back)
    return abs(sizes[1] / sizes[0])


@pytest.mark.parametrize("child", ["033", "060", "084", "099"])
def test_the_few_blinks_of_restless_children_go(data, ds, child):
    raw = recording(data / f"children-19/sub-{child}")
    assert len(times := plain_blinks(raw)) >= 2
    # An average of so few holds much of the child's own brain signal.
    assert share_of_blinks_left(ds, raw, times, ["Fp1", "Fp2"]) < 0.4


def test_a_field_that_would_swamp_the_cap_with_noise_stays_with_a_warning(data, ds):
    raw = recording(data / "children-19/sub-078")
    add(ds, raw, paced(raw))
    out = ds.clean("--mark-only", "--eye-artifacts", "remove")
    assert out.info["Eyes"]["eeg"]["ComponentKinds"] == []
    assert out.notices["eyes"]["level"] == "warning"


@pytest.mark.parametrize("picks", [None, TEN_TWENTY])
def test_blinks_go_though_the_electrodes_over_the_eyes_are_bad(data, ds, picks):
    raw = recording(data / "eyes-open-64/sub-003").pick(picks)
    times = plain_blinks(raw)
    raw.info["bads"] = [name for name in raw.ch_names if name.startswith("Fp")]
    assert share_of_blinks_left(ds, raw, times, ["F3", "Fz", "F4"]) < 0.2


@pytest.mark.parametrize("person", ["04", "12", "27"])
def test_glances_of_four_degrees_go(data, ds, person):
    raw = recording(data / f"rest-19/sub-{person}")
    looking, sides = with_glances(raw, 30)
    sizes = []
    for given in (raw, looking):
        add(ds, given, paced(raw))
        epochs = ds.clean("--mark-only", "--eye-artifacts", "remove").epochs
        sizes.append(sides @ epochs.get_data(["F7", "F8"], tmin=0.3).mean(axis=2) @ [1, -1])
    assert abs(sizes[1] - sizes[0]) < 0.25 * 30e-6 * (sides @ sides)


@pytest.mark.parametrize(("size", "width"), [(-30, 0.06), (-100, 0.03), (40, 0.1)])
def test_the_slopes_of_a_wave_at_one_temple_are_no_glances(data, ds, size, width):
    raw = recording(data / "rest-19/sub-07")
    course = size * bump(raw.times, paced(raw)[:, None] + 0.3, width).sum(axis=0)
    add(ds, planted(raw, UNDER_F7, course), paced(raw))
    out = ds.clean("--mark-only", "--eye-artifacts", "remove")
    assert out.info["Eyes"]["eeg"]["ComponentKinds"] == []

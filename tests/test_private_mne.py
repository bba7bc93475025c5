"""What we do to epochs in place, for speed and memory, equals MNE's own calls."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bids_autoreject import private_mne, shortcuts

from .helpers import add_movement, make_epochs, make_raw


@pytest.fixture
def epochs():
    plain = make_epochs(30)
    for channel, factor in zip(plain.info["chs"], np.geomspace(1e-9, 7, 19), strict=True):
        channel["cal"] = float(np.float32(factor))
    events = np.c_[100 * np.arange(30), np.zeros(30, int), np.r_[3, 1 + np.arange(29) % 2]]
    return mne.EpochsArray(
        plain.get_data(),
        plain.info,
        events,
        -0.1,
        {"a": 1, "b": 2, "rare": 3},
        baseline=(None, 0),
        metadata=pd.DataFrame({"rt": np.arange(30) / 7}),
        selection=np.arange(1, 31),
        drop_log=(("NO_DATA",), *[()] * 30),
    )


def assert_same(ours, theirs):
    np.testing.assert_array_equal(ours.get_data(), theirs.get_data())
    for name in ("events", "selection", "times", "baseline"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    assert (ours.drop_log, ours.event_id) == (theirs.drop_log, theirs.event_id)
    pd.testing.assert_frame_equal(ours.metadata, theirs.metadata)


@pytest.mark.parametrize("seed", range(4))
def test_dropping_in_place(epochs, seed):
    reasons = np.random.default_rng(seed).choice(["", "", "AUTOREJECT", "USER"], 30)
    reasons[0] = "USER" * (seed % 2)  # and with it, a whole condition
    theirs, buffer = epochs.copy(), private_mne.samples(epochs)
    for reason in ("AUTOREJECT", "USER"):
        theirs.drop(np.isin(theirs.selection, epochs.selection[reasons == reason]), reason)
    private_mne.drop_in_place(epochs, reasons)
    assert_same(epochs, theirs)
    assert np.shares_memory(private_mne.samples(epochs), buffer)


@pytest.mark.parametrize(("part_bytes", "n_parts"), [(10**9, 1), (50_000, 3), (1, 29)])
def test_saving_in_pieces(epochs, tmp_path, part_bytes, n_parts, monkeypatch):
    monkeypatch.setattr(private_mne, "_SAMPLES_AT_ONCE", 2000)
    epochs.drop([4], "AUTOREJECT")
    metadata = {
        "rt": [0.25, None if n_parts < 29 else 0.5, *np.arange(27) / 7],
        "count": list(range(29)),
        "wörd": ['é/"', None if n_parts < 29 else "b", *"a" * 27],
        "empty": [None] * 29,
    } | ({"index": list(range(7, 36))} if n_parts == 3 else {})
    epochs.metadata = pd.DataFrame(metadata)
    before = epochs.copy()
    before.copy().save(theirs := tmp_path / "theirs_epo.fif")
    paths = private_mne.save_in_pieces(epochs, metadata, tmp_path / "ours_epo.fif", part_bytes, 3)
    assert paths == sorted(tmp_path.glob("ours*"))
    assert len(paths) == n_parts
    for preload in (True, False):
        assert_same(*(mne.read_epochs(path, preload=preload) for path in (paths[0], theirs)))
    assert_same(epochs, before)


@pytest.mark.parametrize("fmt", ["short", "single", "int", "double"])
def test_stored_numbers_are_exact_or_not_offered(tmp_path, fmt):
    raw = make_raw(first_samp=13, seconds=400)
    for channel, factor in zip(raw.info["chs"], np.geomspace(1e-8, 3e-7, 19), strict=True):
        channel["cal"] = factor
    raw = mne.io.RawArray(raw.get_data(), raw.info, 13)
    parts = raw.save(tmp_path / "x_raw.fif", fmt=fmt, split_size=2_200_000)
    assert len(parts) > 1
    stored = private_mne.stored_numbers(raw := mne.io.read_raw_fif(parts[0]))
    assert (stored is None) == (fmt in ("int", "double"))
    if stored:
        read, factors = stored
        np.testing.assert_array_equal(
            read(7, 39_990) * factors[:, None], raw.get_data(None, 7, 39_990)
        )


def test_the_shortcuts_pass_their_own_checks_on_this_mne(tmp_path):
    assert shortcuts._dropping_works()
    assert shortcuts._kernel_works()
    assert shortcuts._bridging_works()
    assert shortcuts._saving_works(tmp_path)


@pytest.mark.parametrize(
    "change",
    [
        "private_mne._matrix_tag = lambda shape, real=private_mne._matrix_tag: real(shape[::-1])",
        "private_mne.drop_in_place = lambda *_: None",
        "private_mne.stored_numbers = lambda raw: (lambda a, b: np.ones((19, b - a)), np.ones(19))",
    ],
)
def test_a_shortcut_that_an_untested_mne_breaks_is_not_taken(ds, change):
    ds.add(add_movement(make_raw(), 5.1))
    expected = ds.clean().epochs
    assert len(expected) < 30
    before = f"""
        import os
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or else the worker is no fork, and misses this
        import numpy as np
        from bids_autoreject import private_mne, shortcuts
        shortcuts.TESTED_MNE = ()
        {change}
    """
    ds.command("--overwrite", before=before)
    assert_same(ds.result().epochs, expected)


@settings(max_examples=300)
@given(
    st.sampled_from([100, 128, 160, 250, 256, 500, 600.615, 1000, 1100]) | st.floats(100, 2000),
    st.sampled_from([None, 0.05, 0.1, 0.3, 0.5, 1, 2, 3, 8, 13]) | st.floats(0.1, 14),
    st.sampled_from([None, 15, 20, 30, 40, 45, 47, 49]) | st.floats(15, 49.5),
)
def test_the_filter_is_mnes(sfreq, low, high):
    assume(low or high)
    expected = mne.filter.create_filter(None, sfreq, low, high)
    np.testing.assert_allclose(shortcuts.filter_kernel(sfreq, low, high), expected, atol=1e-14)


def test_the_bridges_are_mnes():
    rng, counts = np.random.default_rng(0), []
    for _ in range(100):
        n_trials, n_channels = rng.integers(2, 40), rng.integers(2, 12)
        sizes = 1e-6 * rng.lognormal(0.5, rng.choice([0.3, 0.8, 0.8]), (n_channels, 1))
        trials = sizes * rng.normal(size=(n_trials, n_channels, 60))
        trials *= rng.lognormal(0, rng.choice([0, 0.3]), (n_trials, 1, 1))
        trials += rng.normal(0, 3e-5, (n_trials, 1, 60))
        epochs = mne.EpochsArray(trials, mne.create_info(int(n_channels), 100, "eeg"))
        expected = mne.preprocessing.compute_bridged_electrodes(epochs, l_freq=None, h_freq=None)[0]
        assert shortcuts.bridged_electrodes(trials) == expected
        counts.append(len(expected))
    assert 10 < np.count_nonzero(counts) < 90

"""A person counts once: ``sessions = "pool"``, against MNE on the joined epochs."""

import mne
import numpy as np
import pytest

from bids_autoreject import read_cleaned_epochs

from ..helpers import validator_errors
from ..study import CONDITIONS, events, responding, scores_of, study_file

STUDY = """
contrasts.side = { left = 1, right = -1 }
scores.size = { channels = "Pz", window = [0.2, 0.4] }
"""
POOLED = "sub-01/eeg/sub-01_task-x_desc-autoreject_ave.fif"


@pytest.fixture
def sessions(ds):
    """The sessions differ in their numbers of trials, so a mean of their scores would be wrong."""
    ds.add(responding(1), "sub-01_ses-1_task-x", events=events())
    ds.add(responding(2), "sub-01_ses-2_task-x", events=events([*CONDITIONS, "hand/left"]))
    ds.add(responding(3), "sub-02_ses-1_task-x", events=events())
    ds.run()
    return ds


def test_pooled_scores_and_averages_are_those_of_the_joined_trials(sessions):
    ds = sessions
    assert 'write sessions = "pool"' in ds.run("--config", study_file(ds, STUDY), level="group")
    ds.command("--config", study_file(ds, f'task.x.sessions = "pool"{STUDY}'), level="group")
    table = scores_of(ds).set_index(["participant_id", "condition"])
    assert table.index.is_unique
    assert table.session.isna().all()
    epochs = read_cleaned_epochs(ds.out, "01", session=["1", "2"])["hand/left"]
    singles = 1e6 * epochs.copy().crop(0.2, 0.4).get_data("Pz").mean(axis=(1, 2))
    row = table.loc["sub-01", "hand/left"]
    expected = singles.mean(), singles.std() / np.sqrt(len(singles)), len(singles)
    assert (row.value, row.sme, row.trials) == pytest.approx(expected)
    pooled = mne.read_evokeds(ds.out / POOLED, "hand/left")
    np.testing.assert_allclose(pooled.data, epochs.average().data, atol=1e-11)
    assert pooled.nave == len(epochs)
    wave = mne.read_evokeds(ds.out / POOLED, "side").crop(0.2, 0.4).get_data("Pz")
    assert 1e6 * wave.mean() == pytest.approx(table.value["sub-01", "side"], abs=1e-4)
    assert set(scores_of(ds, "trial_scores").session) == {1, 2}
    assert "pooled trials of each participant's" in (ds.out / "logs/CITATION.md").read_text()
    assert not validator_errors(ds.out)
    ds.run("--participant-label", "02", "--overwrite")
    assert not (ds.out / POOLED).parent.exists()


def test_a_session_that_is_left_out_is_not_pooled(sessions):
    path = study_file(sessions, STUDY)
    options = "--config", path, "--sessions", "pool", "--exclude", "01_ses-2", "02"
    sessions.command(*options, level="group")
    sides = scores_of(sessions).query("condition == 'side'")
    assert (sides.trials.tolist(), sides.included.tolist()) == ([30, 30], [True, False])
    assert mne.read_evokeds(sessions.out / POOLED, "hand/left").nave == 10

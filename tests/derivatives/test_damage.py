"""Outputs that were damaged after they were written are found, and the advice mends them."""

import json
import re
import shlex
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest

from bids_autoreject import read_cleaned_epochs

from ..helpers import cli
from ..study import CLEANING, scores_of, study_file

SCORE = """
[task.x]
contrasts.side = { left = 1, right = -1 }
scores.size = { channels = "Pz", window = [0.2, 0.4] }
"""


def hollow(path):
    """As a copy or a disk may leave it: the same size, with a hole."""
    content = bytearray(path.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 64] = bytes(64)
    path.write_bytes(content)


def drop_a_key(path):
    content = json.loads(path.read_text())
    del content["Autoreject"]["Files"]
    path.write_text(json.dumps(content))


def follow_the_advice(text):
    words = shlex.split(re.search(r"again with: bids_autoreject (.*)", text)[1])
    assert cli(*words)[0] == 0


@pytest.mark.parametrize(
    ("ending", "spoil"),
    [
        ("_epo.fif", hollow),
        ("_diagnostics.npz", hollow),
        ("autoreject_events.tsv", hollow),
        ("_epo.fif", Path.unlink),
        ("_epo.json", drop_a_key),
    ],
)
def test_damage_is_never_scored_and_the_printed_command_mends_it(study, ending, spoil):
    analysis = "--config", study_file(study, SCORE)
    study.run(*analysis, level="group")
    sound = scores_of(study)
    spoil(next(study.out.glob(f"sub-02/eeg/*run-1*{ending}")))
    said = study.command(*analysis, level="group")
    assert re.search("warning: .*sub-02_task-x_run-1.*damaged", said)
    assert scores_of(study).trials.sum() < sound.trials.sum()
    follow_the_advice(said)
    assert "warning" not in study.run(*analysis, level="group")
    assert scores_of(study).equals(sound)


def test_python_refuses_damaged_epochs(study):
    hollow(next(study.out.glob("sub-02/eeg/*_epo.fif")))
    with pytest.raises(ValueError, match=r"is damaged.*--overwrite"):
        read_cleaned_epochs(study.out, "02")


def test_damaged_averages_are_made_again_from_the_epochs(study):
    study.run(level="group")
    paths = [next(study.out.glob(f"{start}*task-x*_ave.fif")) for start in ("", "sub-02/eeg/")]
    sound = [[evoked.data for evoked in mne.read_evokeds(path)] for path in paths]
    hollow(paths[1])
    study.run(level="group")
    assert "0 run(s) cleaned" in study.run(*CLEANING)
    for path, expected in zip(paths, sound, strict=True):
        np.testing.assert_allclose([e.data for e in mne.read_evokeds(path)], expected, atol=1e-11)


def test_a_page_that_was_cut_short_is_built_again(study):
    pages = [study.out / f"sub-0{person}.html" for person in (1, 2)]
    for page in pages:
        page.write_bytes(page.read_bytes()[:-5000])
    study.run(*CLEANING, "--participant-label", "01")
    assert pages[0].read_text().endswith("</html>")
    study.run("--config", study_file(study, SCORE), level="group")
    assert pages[1].read_text().endswith("</html>")


def test_a_damaged_record_of_a_failure_stops_nothing(study):
    (study.out / "logs/sub-01/sub-01_task-x_run-1_eeg_status.json").write_text('{"Source": 1')
    assert "7 already complete" in study.run(*CLEANING)


def test_a_damaged_file_of_an_earlier_format_gets_a_command_too(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "stored/3/derivatives", tmp_path / "out")
    hollow(next(out.rglob("*_diagnostics.npz")))
    code, said = cli(tmp_path / "absent", out, "participant", "--reports-only")
    assert code == 65
    assert re.search("is damaged.*participant .*--overwrite", said)

"""What was chosen for a study stays as it was, and a stopped change of settings can be finished."""

import json
import re
import shlex
import shutil

import numpy as np
import pytest

from ..helpers import cli, events_table, make_raw, tsv
from ..study import CLEANING, at_file

AUTO = "--preset", "auto"


def add_paced(ds, person, spacing):
    onsets = 1 + spacing * np.arange(20)
    ds.add(make_raw(seconds=60), f"sub-0{person}_task-words", events=events_table(onsets))


def ends(ds):
    sidecars = sorted(ds.out.rglob("*_epo.json"))
    return [json.loads(path.read_text())["Autoreject"]["Settings"]["tmax"] for path in sidecars]


def as_release_3(ds):
    for path in ds.out.rglob("*_epo.json"):
        sidecar = json.loads(path.read_text())
        del sidecar["Autoreject"]["Preset"]
        sidecar["Autoreject"]["FormatVersion"] = 3
        path.write_text(json.dumps(sidecar))


@pytest.mark.parametrize("options", [AUTO, ("--tmax", "auto")])
@pytest.mark.parametrize("is_older", [False, True])
def test_the_window_stays_when_a_participant_arrives(ds, options, is_older):
    add_paced(ds, 2, 1.5)
    ds.run(*options)
    assert ds.result().info["Preset"]["tmax"]["Value"] == 1.5
    if is_older:
        as_release_3(ds)
    add_paced(ds, 1, 2.5)
    assert "kept from the results" in ds.command(*options, "--participant-label", "01")
    assert "2 already complete" in ds.run(*options)
    ds.run(*options, "--overwrite", "--participant-label", "02")
    assert ends(ds) == [1.5, 1.5]
    ds.run(*options, "--overwrite")
    assert ends(ds) == [2.5, 2.5]


def test_a_folder_that_had_no_preset_does_not_pass_for_one(ds):
    add_paced(ds, 1, 1.5)
    ds.run()
    assert "other settings" in ds.run(*AUTO, code=73)


def test_a_job_that_sees_one_participant_is_told_to_fix_the_choices(ds):
    add_paced(ds, 2, 1.5)
    ds.write("participants.tsv", tsv("participant_id", [["sub-01"], ["sub-02"]]))
    assert re.search("warning: .*lacks sub-01.*--write-config", ds.run(*AUTO))
    assert "--write-config" not in ds.run(*AUTO)


def test_a_study_file_of_an_unfetched_clone_loses_no_choice(ds, tmp_path):
    signal = ds.add(stem="sub-01_task-motorImagery")
    kept = shutil.move(signal, tmp_path)
    signal.symlink_to("../../.git/annex/objects/absent")
    ds.run(*AUTO, "--dry-run", "--write-config", tmp_path / "study.toml", code=65)
    signal.unlink()
    shutil.move(kept, signal)
    expected = ds.clean(*AUTO).info["Settings"]
    assert expected["tmin"] == -0.5
    assert ds.clean("--config", tmp_path / "study.toml").info["Settings"] == expected


@pytest.mark.parametrize("again", [(), ("--overwrite",)])
def test_a_stopped_overwrite_is_resumed(study, again):
    options = "--tmax", 0.6, "--nprocs", 1
    kill = at_file("sub-02_task-x_run-2_desc-autoreject_epo.fif", "os.kill(main, 9); os._exit(1)")
    study.command(*options, "--overwrite", before=kill, code=-9)
    assert "4 run(s) cleaned, 3 already complete" in study.run(*options, *again)
    assert ends(study) == [0.6] * 7
    assert not list(study.out.glob("logs/overwriting*"))
    assert "7 run(s) cleaned" in study.run(*options, "--overwrite")


def test_a_refusal_first_advises_the_saved_settings(study, tmp_path):
    (table := tmp_path / "manual.tsv").write_text(
        tsv("recording trial decision", [["sub-01_task-x_run-1", 3, "reject"]])
    )
    said = study.run("--corrections", table, code=73)
    assert said.index("settings.toml") < said.index("--overwrite")
    assert cli(*shlex.split(said.partition("run: bids_autoreject")[2], comments=True))[0] == 0
    out = study.result("sub-01_task-x_run-1")
    assert (out.status(3), out.epochs.tmax) == ("rejected", float(CLEANING[-1]))

"""--tmax auto, --preset auto and --write-config."""

import re
import tomllib

import mne
import numpy as np
import pytest

from benchmarks.body import meg_with_body

from ..helpers import ONSETS, Output, cli, events_table, make_raw, results, tsv

SLOW = 2 + 6.5 * np.arange(12)


def add(ds, task, onsets=ONSETS, duration=0, names="ab", person="01", **details):
    rows = [(onset, duration, names[i % len(names)]) for i, onset in enumerate(onsets)]
    raw = details.pop("raw", None) or make_raw(seconds=onsets[-1] + 7)
    return ds.add(
        raw, f"sub-{person}_task-{task}", events=tsv("onset duration trial_type", rows), **details
    )


def chosen(ds, tmp_path, *options):
    path = tmp_path / "study.toml"
    ds.run("--dry-run", "--preset", "auto", "--write-config", path, "--overwrite", *options)
    return tomllib.loads(path.read_text())["task"]


@pytest.mark.parametrize(
    ("task", "details", "tmax"),
    [
        ("x", {}, 1),
        ("x", {"onsets": 2 + 1.8 * np.arange(20)}, 1.8),
        ("x", {"onsets": 2 + 1.2 * np.arange(30), "names": ["cue", "response"]}, 2.4),
        ("x", {"onsets": SLOW}, 3),
        ("x", {"onsets": SLOW, "duration": 5}, 5),
        ("x", {"onsets": SLOW, "duration": 500}, 3),
        ("x", {"onsets": SLOW, "names": ["TMS", "TMS", "sham"]}, 1),
        ("x", {"onsets": SLOW, "names": ["word", "word", "TMS"]}, 3),
        ("oddball", {"onsets": SLOW}, 1),
        ("MotorImagery", {"onsets": SLOW}, 4),
    ],
)
def test_the_end_that_the_events_call_for(ds, tmp_path, task, details, tmax):
    add(ds, task, **details)
    assert chosen(ds, tmp_path)[task]["tmax"] == tmax


def test_auto_is_the_number_that_it_stands_for_and_the_default_says_so(ds):
    add(ds, "x", SLOW, 5)
    assert "its trials last 5 s. Give --tmax 5" in ds.run()
    assert "short-window" not in ds.clean("--tmax", 0.5).notices
    ds.command("--tmax", "auto", "--overwrite")
    assert ds.result().epochs.tmax == 5
    assert "1 already complete" in ds.run("--tmax", 5)
    assert "no effect at the group level, which" not in ds.run("--tmax", "auto", level="group")


def test_auto_does_not_turn_blocks_into_trials(ds):
    add(ds, "x", [0, 12, 24], 12)
    assert ds.clean("--tmax", "auto").info["Design"]["Kind"] == "blocks"


def test_each_kind_of_task_gets_its_own_choices(ds, tmp_path):
    contacts = make_raw(sfreq=500)
    contacts.set_channel_types(dict.fromkeys(contacts.ch_names, "seeg"))
    add(ds, "oddball")
    add(ds, "words", raw=contacts, datatype="ieeg")
    add(ds, "lights", SLOW, 5, ["12Hz", "30Hz"], raw=make_raw(sfreq=250, seconds=85))
    add(ds, "night", 30 * np.arange(4), 30, ["W", "N2"], raw=make_raw(seconds=120))
    for task in ("rest", "restEyesClosed", "seizure"):
        ds.add(stem=f"sub-01_task-{task}", events=False)
    found = chosen(ds, tmp_path)
    assert {task for task in found if found[task]["method"] == "local"} == {
        "words",
        "night",
        "seizure",
    }
    removing = {task for task in found if found[task]["eye_artifacts"] == "auto"}
    assert removing == {"oddball", "lights", "rest"}
    assert (found["lights"]["h_freq"], found["lights"]["line_noise"]) == (65, "remove")
    assert (found["words"]["h_freq"], found["words"]["line_noise"]) == ("none", "remove")
    assert "tmax" not in found["rest"]


def test_raw_neuromag_data_gets_sss_and_maxfiltered_data_does_not(data, ds, tmp_path):
    body = meg_with_body(20, sfreq=100)
    for task, raw in (("raw", body.raw()), ("done", mne.preprocessing.maxwell_filter(body.raw()))):
        ds.add(raw, f"sub-01_task-{task}", datatype="meg", events=events_table(body.onsets))
    found = chosen(ds, tmp_path)
    assert [found[task].get("maxwell_filter") for task in ("raw", "done")] == ["sss", None]
    assert found["done"]["heart_artifacts"] == "remove"


def test_what_the_user_gives_wins_even_if_it_is_the_default(ds, tmp_path):
    add(ds, "oddball")
    (path := tmp_path / "own.toml").write_text('preset = "auto"\n[task.oddball]\ntmax = 0.5\n')
    ds.command("--config", path, "--method", "local")
    settings = ds.result().info["Settings"]
    assert (settings["tmax"], settings["method"], settings["eye_artifacts"]) == (
        0.5,
        "local",
        "auto",
    )


def but_for_the_preset(root):
    """The results, less their record of whether the preset or a file gave the settings."""
    record = re.compile(rb'\n    "Preset": \{.*?\n    \},', re.DOTALL)
    return {name: record.sub(b"", content) for name, content in results(root).items()}


def test_array_jobs_the_written_file_and_the_saved_one_all_give_the_same(ds, tmp_path):
    for person, gap in (("01", 1.5), ("02", 2.5)):
        add(ds, "x", 2 + gap * np.arange(14), names=["S  1", 'a"b'], person=person)
        ds.add(stem=f"sub-{person}_task-rest", events=False)
    text = ds.command("--preset", "auto", "--resample", 90)
    assert "task-x: --tmax 2.5, because its trials come about every 2.5 s." in text
    whole, saved = but_for_the_preset(ds.out), ds.out / "logs/sub-01/settings.toml"
    assert "auto" not in tomllib.loads(saved.read_text()).values()

    ds.out, path = tmp_path / "array", tmp_path / "written.toml"
    ds.command("--preset", "auto", "--resample", 90, "--dry-run", "--write-config", path)
    assert not ds.out.exists()
    assert '# "S  1" = ["S  1"]  # 14 trials' in path.read_text()
    for person in ("02", "01"):
        ds.run("--preset", "auto", "--resample", 90, "--participant-label", person)
    assert but_for_the_preset(ds.out) == whole
    assert "0 run(s) cleaned" in ds.run("--config", saved)

    ds.out = tmp_path / "from-file"
    ds.run("--config", path)
    assert but_for_the_preset(ds.out) == whole
    path.write_text(path.read_text().replace('\n# "', '\n"').replace('\n"S  1" =', '\n"tone" ='))
    ds.run("--config", path)
    assert set(ds.result("sub-01_task-x").epochs.event_id) == {"tone", 'a"b'}


def test_the_file_replaces_nothing_unasked_and_stays_out_of_the_dataset(ds, tmp_path):
    ds.add()
    (path := tmp_path / "study.toml").write_text("mine")
    assert "--dry-run" in ds.run("--write-config", path, code=64)
    assert "exists" in ds.run("--dry-run", "--write-config", path, code=73)
    assert "never written to" in ds.run("--dry-run", "--write-config", ds.root / "x.toml", code=73)
    assert path.read_text() == "mine"


def test_real_steady_state_peaks_show(data, tmp_path):
    options = ("--preset", "auto", "--participant-label", "03")
    assert cli(data / "ssvep-exo", tmp_path, "participant", *options)[0] == 0
    epochs = Output(tmp_path, "*run-1").epochs
    for rate in (13, 17, 21):
        spectrum = epochs[f"{rate}Hz"].compute_psd("welch", tmin=0, n_fft=1024, picks="Oz")
        power, apart = spectrum.get_data().mean(axis=(0, 1)), np.abs(spectrum.freqs - rate)
        assert power[apart.argmin()] > 2 * power[(apart > 0.6) & (apart < 2)].mean()

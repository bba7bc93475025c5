"""Bad input, selection, and the forms that options take."""

import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pytest

from bids_autoreject import __version__
from bids_autoreject.cli.descriptions import boutiques_json, options_page
from bids_autoreject.options.settings import OPTIONS, flag

from ..helpers import COMMAND, cli, make_raw, results, snapshot

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--participant-label 01 02", 18, "no participant 02. It has: 01"),
        ("--task-id y", 18, "task: x"),
        ("--datatype meg", 18, "datatype: eeg"),
        ("--participant-label nowhere/labels.txt", 66, "does not exist"),
        ("--config nowhere.toml", 66, "does not exist"),
        ("--tmin 1", 64, "--tmin must come before"),
        ("--tmax nan", 64, "--tmax"),
        ("--tmax 1e9", 64, "within ±3600"),
        ("--baseline 0 2", 64, "within the epoch"),
        ("--l-freq 30 --h-freq 20", 64, "below --h-freq"),
        ("--consensus 2", 64, "from 0 to 1"),
        ("--cv 1", 64, "from 2"),
        ("--nprocs 0", 64, "from 1"),
        ("--method best", 64, "local, global, refined"),
        ("--method global --consensus 0.5", 64, "leave them out"),
        ("--mark-only --interpolate-marked", 64, "changes no sample"),
        ("--nope", 64, "--nope"),
        ("--mem-gb 0.01", 64, "needs an estimated 0.3"),
    ],
)
def test_bad_options_get_one_message_and_write_nothing(ds, options, code, words):
    ds.add()
    text = ds.run(*options.split(), code=code)
    assert words in text
    assert len(text.splitlines()) == 1
    assert not ds.out.exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--h-freq 60", "below 50 Hz"),
        ("--n-interpolate 40", "at most 16"),
        ("--tmax 100", "No epoch can be cut"),
        ("--eeg-reference M1", "not a good EEG channel"),
        ("--resample 1", "samples"),
    ],
)
def test_options_that_do_not_fit_a_run_fail_it(ds, options, words):
    ds.add()
    assert words in ds.run(*options.split(), "--dry-run", code=65)
    assert words in ds.run(*options.split(), code=65)


def test_bad_folders_and_levels(ds):
    assert cli(ds.root / "nowhere", ds.out, "participant")[0] == 66
    assert cli(ds.root, ds.out)[0] == 64
    assert "no EEG, MEG or iEEG" in ds.run(code=18)
    ds.add()
    ds.run(level="session", code=17)
    assert "participant level first" in ds.run(level="group", code=66)
    (ds.root / "dataset_description.json").unlink()
    ds.run(code=16)
    ds.run("--skip_bids_validator", level="subject")
    ds.run(level="dataset")
    assert (ds.out / "group.html").exists()


def test_folders_that_hold_something_else_are_refused_as_output(ds, tmp_path):
    ds.add()
    (tmp_path / "link").symlink_to(ds.root)
    (tmp_path / "other/sub-07").mkdir(parents=True)
    (tmp_path / "file").touch()
    before = snapshot(tmp_path)
    for output in (
        ds.root,
        ds.root / "sub-01",
        tmp_path / "link",
        tmp_path / "other",
        tmp_path / "file",
        tmp_path / "file/below",
    ):
        assert cli(ds.root, output, "participant", "--overwrite")[0] == 73
    assert snapshot(tmp_path) == before
    assert cli(ds.root, ds.root / "derivatives/autoreject", "participant")[0] == 0
    ds.run()
    ds.write("dataset_description.json", {"Name": "another"})
    assert "another dataset, 'test'" in ds.run("--overwrite", code=73)


def test_verbose_shows_the_traceback(ds):
    ds.add().write_bytes(b"junk" * 99)
    ds.run(code=65)
    assert "Traceback" in cli(ds.root, ds.out, "participant", "-v")[1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--participant_label sub-02", [3]),
        ("--participant-label labels.txt", [3]),
        ("--session-label ses-b", [2]),
        ("--task-id x --run-id 002", [1]),
        ("--run-id run-1 --run-id 2", [0, 1]),
        ("--datatype ieeg", [3]),
        ("--bids-filter-file filter.json", [2, 3]),
    ],
)
def test_selection(ds, monkeypatch, options, expected):
    stems = [
        "sub-01_ses-a_task-x_run-01",
        "sub-01_ses-a_task-x_run-02",
        "sub-01_ses-b_task-y",
        "sub-02_task-x",
    ]
    for stem in stems:
        ds.add(stem=stem, datatype="ieeg" if "02_" in stem else "eeg")
    monkeypatch.chdir(ds.root.parent)
    Path("labels.txt").write_text("participant_id\tage\nsub-02\t30\n", "utf-16")
    Path("filter.json").write_text('{"eeg": {"run": null, "session": "*"}, "t1w": {"echo": 1}}')
    ds.run(*options.split())
    assert sorted(path.name.partition("_desc")[0] for path in ds.out.rglob("*_epo.fif")) == [
        stems[i] for i in expected
    ]


def test_dry_run_describes_each_run_and_its_problems(ds, monkeypatch):
    ds.add(stem="sub-01_task-x_run-1")
    ds.add(stem="sub-01_task-x_run-2", events=False)
    monkeypatch.setattr("mne.io.BaseRaw._read_segment", lambda *_, **__: pytest.fail("loaded"))
    text = ds.run("--dry-run", code=65)
    for words in ("30 cut", "a (15), b (15)", "19 eeg", "template", "problem:", "no events"):
        assert words in text
    assert not ds.out.exists()


def test_saved_settings_repeat_a_run_and_the_command_line_wins(ds, tmp_path):
    ds.add()
    ds.run(
        "--tmax",
        0.3,
        "--l-freq",
        "none",
        "--baseline",
        "none",
        -0.1,
        "--consensus",
        0.5,
        1,
        "--mark-only",
    )
    saved = ds.out / "logs/sub-01/settings.toml"
    assert cli(ds.root, tmp_path / "again", "participant", "--config", saved)[0] == 0
    assert results(tmp_path / "again") == results(ds.out)
    assert ds.clean("--config", saved, "--tmax", 0.4).epochs.tmax == 0.4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tmaxx = 1", "Did you mean tmax"),
        ("tmax = 'x'", "tmax must be"),
        ("mark-only = 1", "true or false"),
        ("tmax = ", "not valid TOML"),
        ("format_version = 9", "Upgrade"),
    ],
)
def test_bad_configuration(ds, text, words):
    assert words in ds.run("--config", ds.write("c.toml", text), code=64)


def test_help_and_version_import_nothing_heavy():
    for option, words in (("--help", "--participant-label"), ("--version", __version__)):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", *COMMAND[1:], option],
            capture_output=True,
            text=True,
            check=True,
        )
        assert words in done.stdout
        assert not re.search(r"\b(numpy|mne)\b", done.stderr)


def test_a_terminal_gets_a_bar_and_a_log_plain_lines(ds):
    import termios

    ds.add()
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 120))
    subprocess.run([*COMMAND, ds.root, ds.out, "participant"], stderr=theirs, check=True)
    assert b"%|" in os.read(ours, 1 << 16)
    assert not re.search("[\r\x1b]|%[|]", ds.run("--overwrite"))


def test_generated_files_are_current():
    assert (ROOT / "boutiques.json").read_text() == boutiques_json() == cli("--bids-exec-spec")[1]
    assert (ROOT / "docs/options.md").read_text() == options_page()


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_is_used_and_tested(name):
    sources = "".join(path.read_text() for path in (ROOT / "bids_autoreject").rglob("*.py"))
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("*.py"))
    assert f"settings.{name}" in sources
    assert any(form in tests.replace("_", "-") for form in (flag(name), *OPTIONS[name].aliases))


def test_a_participants_run_imports_only_what_it_uses(ds):
    ds.add(make_raw(placed=True))
    said = ds.command(env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = set(re.findall(r"^import time:.*\| +([\w.]+)$", said, re.MULTILINE))
    assert "bids_autoreject.pipeline.stages" in imported
    libraries = {"pandas", "matplotlib", "mne_bids", "sklearn", "distributed"}
    libraries |= {"scipy.signal", "scipy.stats", "scipy.optimize"}
    unused = "group", "execution.cluster", "execution.preflight.dry_run"
    ours = {f"bids_autoreject.{name}" for name in unused}
    assert not imported & (libraries | ours)

"""The workflows and the tutorial of docs/, run from the pages' own code."""

import re
import shlex
from pathlib import Path

import matplotlib
import mne
import numpy as np

from benchmarks.eyes import paced, recording
from benchmarks.recordings import neuromag_info

from ..dataset.test_published import simulate_on
from ..helpers import Output, add_movement, cli, plain_epochs

DOCS = Path(__file__).parents[2] / "docs"


def run_section(title, **variables):
    page = (DOCS / "workflows.md").read_text()
    return run_code(page.partition(f"## {title}")[2].partition("\n## ")[0], **variables)


def run_code(section, **variables):
    """Run a text's code and save its study files, in order; return the Python's variables."""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL):
        if language == "python":
            exec(code, variables)
        elif language == "toml":
            Path("study.toml").write_text(code, encoding="utf-8")
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                exit_code, log = cli(*shlex.split(line)[1:])
                assert exit_code == 0, log
    return variables


def test_raw_neuromag_data(data, ds, monkeypatch):
    raw, brain = simulate_on(neuromag_info())
    raw._data[40] += np.random.default_rng(0).normal(0, 100 * raw._data[40].std(), raw.n_times)
    ds.add(raw, "sub-01_task-faces", datatype="meg")
    monkeypatch.chdir(ds.root.parent)
    run_section("Raw Neuromag data")
    out = Output(Path("clean"))
    assert raw.ch_names[40] in out.info["MaxwellFilter"]["BadChannels"]
    truth = plain_epochs(brain).get_data("grad")[out.trials.epoch_index.notna()]
    assert np.std(out.epochs.get_data("grad") - truth) < 0.2 * truth.std()


def test_the_python_of_the_workflows_runs(data, ds, monkeypatch):
    raw = add_movement(recording(sorted((data / "eyes-open-64").glob("sub-*"))[0]), 9.1, 1e-2)
    ds.add(raw, "sub-01_task-faces")
    monkeypatch.chdir(ds.root.parent)
    assert run_section("ICA")["ica"].exclude

    head = mne.make_sphere_model("auto", "auto", raw.info)
    forward = mne.make_forward_dipole(
        mne.Dipole([0], [[0, 0.06, 0.05]], [1], [[0, 1, 0]], [1]), head, raw.info
    )[0]
    changed = run_section("Source analysis", forward=forward)["forward"]
    assert (
        0
        < abs(changed["sol"]["data"][raw.ch_names.index("Fp1")] / forward["sol"]["data"].max())
        < 0.9
    )

    run_section("Annotations", raw=raw)
    assert any(onset < 9.1 < onset + 0.7 for onset in raw.annotations.onset)


def test_the_readme_cleans_a_recording(data, tmp_path, monkeypatch):
    raw = recording(sorted((data / "eyes-open-64").glob("sub-*"))[0])
    raw.set_annotations(mne.Annotations(paced(raw), 0, "face")).save(tmp_path / "faces_raw.fif")
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python.*?```", (DOCS.parent / "README.md").read_text(), re.DOTALL)
    assert run_code(code)["evoked"].nave > 30


def test_the_tutorial_finds_a_difference(data, tmp_path, monkeypatch):
    matplotlib.use("agg")
    (tmp_path / "ds004362").symlink_to(data / "eegbci")
    monkeypatch.chdir(tmp_path)
    found = run_code(page := (DOCS / "tutorial.md").read_text())
    assert found["p_values"].min() < 0.05
    assert (found["result"].df, (found["effect"].value < 0).all()) == (2, True)
    assert f"t(2) = {found['result'].statistic:.2f}" in page.replace("−", "-")
    assert (tmp_path / "beta.png").stat().st_size


def test_the_tutorial_on_rest_prints_what_it_says(data, tmp_path, monkeypatch, capsys):
    (tmp_path / "children").symlink_to(data / "children-19")
    monkeypatch.chdir(tmp_path)
    run_code(page := (DOCS / "tutorial-rest.md").read_text())
    assert f"```text\n{capsys.readouterr().out}```" in page


def test_the_page_on_contrasts_works_on_the_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("--demo", "demo")[0] == 0
    found = run_code((DOCS / "statistics.md").read_text())
    wave, error = (found[name].crop(0.3, 0.45).get_data("Pz") for name in ("wave", "error"))
    assert np.abs(wave).mean() > error.mean() > 0

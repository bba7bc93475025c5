"""What the pages say of a study: verdicts, exclusions, contrasts, and honest figures."""

import re
import shlex

import mne
import numpy as np

from ..helpers import NAMES, cli, make_raw, read_tsv, tsv
from ..reports.test_reports import opened, plotted
from ..study import study_file

OCCIPITAL = ["Oz", "O1", "O2", "PO3", "POz", "PO7", "PO8", "PO4"]


def lines(page, name):
    return {t["name"].split(" (")[0]: t for t in plotted(page, name) if t["mode"] == "lines"}


def test_a_tick_gives_the_command_that_leaves_out(browser, study):
    study.run("--min-trials", "2", level="group")
    with opened(browser, study.out / "group.html") as page:
        assert "hand/right has 8" in page.inner_text("section:first-of-type")
        page.get_by_label("Leave out sub-03").check()
        words = shlex.split(page.inner_text("#rerun"))
    assert words[-4:] == ["--min-trials", "2", "--exclude", "03"]
    assert cli(*words[1:])[0] == 0
    assert read_tsv(study.out / "participants.tsv").included.tolist() == [True, True, False]


def test_contrasts_are_drawn_on_both_pages(browser, study):
    config = study_file(study, '[task.x.contrasts]\n"</script>" = { left = 1, right = -1 }')
    study.run("--config", config, level="group")
    for name, folder in (("group", "."), ("sub-02", "sub-02/eeg")):
        wave = mne.read_evokeds(next(study.out.glob(f"{folder}/*task-x*_ave.fif")), "</script>")
        with opened(browser, study.out / f"{name}.html") as page:
            page.select_option("#contrast-channel", label="Cz")
            *bands, line = plotted(page, "contrast-courses")
            np.testing.assert_allclose(line["y"], 1e6 * wave.get_data("Cz")[0], atol=0.1)
            assert len(bands) == (name == "group")


def test_a_condition_has_one_colour_and_a_phone_has_room(browser, study):
    with opened(browser, study.out / "sub-03.html") as page:
        assert page.inner_text("section:first-of-type").split()[:2] == ["Verdict", "check"]
        legend = page.locator("#design .legend span").evaluate_all(
            "all => all.map(e => [e.textContent, e.firstChild.getAttribute('style')])"
        )
        for figure in ("average-courses", "spectrum-courses"):
            drawn = {n: f"background:{t['line']['color']}" for n, t in lines(page, figure).items()}
            assert drawn == dict(legend[:3])
        page.set_viewport_size({"width": 390, "height": 800})
        page.reload()
        page.wait_for_selector("body[data-ready=true]")
        assert page.locator("#average-courses .nsewdrag").bounding_box()["width"] > 250
        assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_steady_state_is_drawn_where_it_is(browser, ds):
    raw, onsets = make_raw(names=OCCIPITAL, sfreq=250, seconds=130), 2 + 6 * np.arange(20)
    raw._data += 3e-5 * np.sin(2 * np.pi * 45 * raw.times)
    ds.add(raw, events=tsv("onset duration trial_type", [(t, 5, "a") for t in onsets]))
    ds.run("--tmax", "5", "--h-freq", "60")
    with opened(browser, ds.out / "sub-01.html") as page:
        wave, power = lines(page, "average-courses")["a"], lines(page, "spectrum-courses")["a"]
        field = next(own for own in plotted(page, "topography-0") if "z" in own)
        mask = page.evaluate("document.getElementById('topography-0').layout.shapes[0].path")
    frequencies = np.fft.rfftfreq(len(wave["y"]), np.diff(wave["x"]).mean())
    assert abs(frequencies[np.abs(np.fft.rfft(wave["y"])).argmax()] - 45) < 0.3
    assert abs(power["x"][np.argmax(power["y"])] - 45) < 0.3
    is_painted = np.isfinite(np.array(field["z"], float)).any(axis=1)
    assert is_painted.any()
    assert np.array(field["y"])[is_painted].max() < 0.1
    outline = re.findall(r",(-?[\d.]+)", mask.partition("Z")[2])
    assert max(map(float, outline)) < -0.3


def test_both_pages_count_the_repaired_trials_alike(browser, ds):
    raw = make_raw()
    raw._data[NAMES.index("T7")] = 0
    ds.add(raw)
    n_repaired = (ds.clean().trials.status == "repaired").sum()
    ds.run(level="group")
    for name in ("group", "sub-01"):
        with opened(browser, ds.out / f"{name}.html") as page:
            assert page.inner_text(".tile.repaired").split() == [str(n_repaired), "repaired"]
            assert name == "group" or page.inner_text("#throughout").startswith("T7 is repaired")


def test_the_viewer_gives_the_reason_of_a_refined_repair(browser, data, ds):
    options = "--participant-label", "001", "--run-id", "3", "4", "5", "6", "--method", "refined"
    assert cli(data / "eegbci", ds.out, "participant", *options)[0] == 0
    out = ds.result("*run-3")
    cell = out.artifacts.query("reason == 'residual' and action == 'repaired'").iloc[0]
    trial, channel = (
        out.cut.trial.tolist().index(cell.trial),
        out.epochs.ch_names.index(cell.channel),
    )
    with opened(browser, ds.out / "sub-001.html") as page:
        page.evaluate(f"showTrial({trial}, {channel})")
        text = page.inner_text("#cell-readout")
    assert text == "Repaired, because the other channels do not predict it."


def test_a_task_has_one_paragraph_of_methods_that_says_what_only_some_had(study):
    study.run("--participant-label", "02", "--overwrite", "--h-freq", "30")
    study.run(level="group")
    text = (study.out / "logs/CITATION.md").read_text()
    paragraph = text.partition("## task-x (eeg)\n\n")[2].partition("\n\n##")[0]
    assert "\n" not in paragraph
    assert "33.75 Hz, transition band 7.5 Hz) (1 of the 3 participants: sub-02)" in paragraph
    assert "sub-02, because the recording could not be averaged with the others" in paragraph

"""A reviewer's way through the pages of a study, in a browser."""

import shlex
import xml.etree.ElementTree as ElementTree

import mne
import numpy as np
import pytest

from ..helpers import NAMES, ONSETS, Dataset, add_movement, add_pop, cli, make_raw, read_tsv, tsv
from ..study import copy_of, study_file
from .firefox import firefox
from .test_reports import MARKUP, choose, opened, plotted

STUDY = "contrasts.d = { a = 1, b = -1 }\nscores.p = { channels = 'Pz', window = [0.1, 0.2] }\n"


@pytest.fixture(scope="module")
def _sessions(tmp_path_factory):
    ds = Dataset(tmp_path_factory.mktemp("sessions"))
    for seed, stem in enumerate(["01_ses-1", "02_ses-1", "02_ses-2"]):
        for run in (1, 2):
            raw = make_raw(10 * seed + run)
            for onset in ONSETS[: 8 + run] if seed else ():
                add_movement(raw, onset + 0.1)
            ds.add(raw, f"sub-{stem}_task-x_run-{run}")
    ds.add(stem="sub-01_ses-1_task-rest", events=False)
    ds.run()
    return ds


@pytest.fixture
def sessions(_sessions, tmp_path):
    ds = copy_of(_sessions, tmp_path)
    ds.run("--overwrite")  # so that the pages name these folders
    ds.run(
        "--config", study_file(ds, STUDY.replace("contrasts", "[task.x]\ncontrasts")), level="group"
    )
    return ds


def wait(page):
    page.wait_for_load_state()
    page.wait_for_selector("body[data-ready=true]")


def test_from_the_group_to_a_session_and_back(browser, sessions):
    with opened(browser, sessions.out / "group.html") as page:
        choose(page, 1)
        page.select_option("#average-channel", label="F3")
        page.get_by_label("Leave out sub-02").check()
        page.click(".panel:visible th:text-is('Kept')")
        assert page.inner_text(".panel:visible tbody tr >> nth=0").startswith("sub-02")
        page.click(".panel:visible a:text-is('sub-02 ses-2')")
        wait(page)
        assert page.inner_text("#trial-title").startswith("ses-2 · run-1")
        page.select_option("#average-channel", label="O2")
        page.select_option("#channel", label="T8")
        choose(page, 0)
        assert page.inner_text("#trial-title").startswith("ses-1")
        chosen = [
            page.inner_text(f"#{name} option:checked") for name in ("average-channel", "channel")
        ]
        assert chosen == ["O2", "T8"]
        assert page.locator("div.warning:has-text('Heavy loss')").count() == 1
        for go_back in (page.go_back, lambda: page.click("nav a:text('Group')")):
            go_back()
            wait(page)
            assert page.inner_text("#view option:checked").startswith("task-x")
            assert page.inner_text("#average-channel option:checked") == "F3"
            assert page.inner_text("#rerun").endswith("--exclude 02")
            assert page.inner_text(".panel:visible tbody tr >> nth=0").startswith("sub-02")
            page.click(".panel:visible a:text-is('sub-02 ses-2')")
            wait(page)


def test_a_late_tick_marks_every_run_and_the_shown_command_applies_it(
    browser, sessions, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with opened(browser, sessions.out / "sub-02.html") as page:
        choose(page, 1)
        page.select_option("#channel", label="O1")
        page.click("#channel-bad")
        page.check("#every-run")
        assert page.locator("#corrections li").count() == 2
        page.uncheck("#every-run")
        assert page.locator("#corrections li").count() == 1
        page.check("#every-run")
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as(download.value.suggested_filename)
        code, text = cli(*shlex.split(page.inner_text("#apply-command"))[1:])
    assert code == 0, text
    marked = [
        sessions.result(f"sub-02_ses-{s}*run-2").channels.bad_fraction["O1"] == 1 for s in "12"
    ]
    assert marked == [False, True]
    wave = mne.read_evokeds(next(sessions.out.glob("sub-02/ses-2/eeg/*_ave.fif")), "d")
    with opened(browser, sessions.out / "sub-02.html") as page:
        choose(page, 1)
        page.select_option("#contrast-channel", label="O1")
        (line,) = plotted(page, "contrast-courses")
        np.testing.assert_allclose(line["y"], 1e6 * wave.get_data("O1")[0], atol=0.1)
        assert "marked bad by hand" in page.inner_text("#counts tr:has-text('O1')")
        assert "noisy" not in page.inner_text("#counts tr:has-text('O1')")


@pytest.mark.parametrize("table", ["", "[task.x]"])
def test_unticking_overrules_the_study_file(browser, study, table):
    study.run("--config", study_file(study, f"{table}\nexclude = ['02']"), level="group")
    with opened(browser, study.out / "group.html") as page:
        page.get_by_label("Leave out sub-02").uncheck()
        assert cli(*shlex.split(page.inner_text("#rerun"))[1:])[0] == 0
    assert read_tsv(study.out / "participants.tsv").included.all()


def test_the_viewer_explains_and_its_keys_work_anywhere(browser, ds):
    raw = add_pop(add_movement(make_raw(names=NAMES[:3]), 5.1, 1e-4), "Fp1", 2.1, 2e-4)
    raw.info["bads"] = ["F7"]
    ds.add(raw)
    reason = ds.clean("--method", "refined").trials.status_description[4]
    with opened(browser, ds.out / "sub-01.html") as page:
        page.evaluate("showTrial(4, 2)")
        assert page.inner_text("#trial-reason") == f"Why it was rejected: {reason}."
        assert page.inner_text("#cell-readout") == "This channel is marked bad in the dataset."
        for control, trial in (
            ("#every-run", 4),
            ("#download", 3),
            ("#average-sample", 3),
            ("nav a", 2),
        ):
            page.focus(control)
            page.keyboard.press("ArrowLeft")
            assert f"trial {trial} " in page.inner_text("#trial-title")
        highest = max(y for line in plotted(page, "traces") for y in line["y"] if y is not None)
        assert (
            3 < highest < page.evaluate("document.getElementById('traces').layout.yaxis.range[1]")
        )


def test_rest_has_spectra_and_no_word_of_responses(browser, ds):
    for person in (1, 2):
        ds.add(make_raw(person), f"sub-0{person}_task-rest", events=False)
    ds.run("--l-freq", "1", "--h-freq", "30")
    ds.run(level="group")
    spectra = [
        ds.result(f"sub-0{person}*").epochs.compute_psd(
            "welch", picks="O2", window="hann", n_fft=200
        )
        for person in (1, 2)
    ]
    for name, own in (("sub-01", spectra[:1]), ("group", spectra)):
        with opened(browser, ds.out / f"{name}.html") as page:
            text = page.text_content("main").lower()
            assert not [word for word in ("response", "evoked", "baseline") if word in text]
            assert name != "group" or "Noise (µV)" in page.inner_text(".verdicts")
            assert "over 100 µv" in text
            page.select_option("#spectra-channel", label="O2")
            _, after = plotted(page, "spectra")
            assert {t for t in page.locator(".ytitle").all_text_contents() if "Hz" in t} == {
                "Power (µV²/Hz)"
            }
            for x in (after["x"], plotted(page, "average-courses")[-1]["x"]):
                assert (x[0], x[-1]) == (1, 30)
            expected = 1e12 * np.mean([one.get_data(fmin=5, fmax=25) for one in own])
            assert np.mean(after["y"][8:49]) == pytest.approx(expected, rel=0.05)


def test_a_figure_is_saved_as_svg_in_which_text_stays_text(browser, ds):
    ds.add(events=tsv("onset trial_type", [(onset, MARKUP) for onset in ONSETS]))
    ds.run()
    name = MARKUP.replace("/", "")
    config = study_file(ds, f"scores.'{name}' = {{ channels = 'Pz', window = [0.1, 0.2] }}")
    ds.run("--config", config, level="group")
    with opened(browser, ds.out / "sub-01.html") as page:
        assert name in page.inner_text("#results")
        page.hover("#average-courses")
        with page.expect_download() as download:
            page.click("#average-courses [data-title='Save as SVG']")
        picture = ElementTree.parse(download.value.path()).getroot()
    assert {MARKUP + " (30)", name} <= set(picture.itertext())
    assert not [part for part in picture.iter() if part.tag.endswith(("}script", "}img"))]


def test_corrections_make_their_round_trip_in_firefox(ds, tmp_path):
    ds.add()
    ds.run()
    with firefox(tmp_path) as tab:
        tab.open(ds.out / "sub-01.html")
        tab.run("document.getElementById('reject-trial').click()")
        tab.open(ds.out / "sub-01.html")
        assert "reject (not applied yet)" in tab.run(
            "return document.getElementById('corrections').innerText"
        )
        tab.run("document.getElementById('download').click()")
        ds.run("--corrections", tab.downloaded("sub-01_corrections.tsv"))
        tab.open(ds.out / "sub-01.html")
        assert tab.run("return document.getElementById('corrections').innerText").endswith("reject")
    assert [line["decision"] for line in ds.result().info["Corrections"]] == ["reject"]

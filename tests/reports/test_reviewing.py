"""A reviewer's way through the pages of a study, in a browser."""

import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest

from ..helpers import NAMES, ONSETS, add_movement, add_pop, make_raw, tsv
from ..study import study_file
from .test_reports import MARKUP, opened, plotted

STUDY = "contrasts.d = { a = 1, b = -1 }\nscores.p = { channels = 'Pz', window = [0.1, 0.2] }\n"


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

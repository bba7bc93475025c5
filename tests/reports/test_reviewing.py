"""A reviewer's way through the pages of a study, in a browser."""

from ..helpers import NAMES, add_movement, add_pop, make_raw
from .test_reports import opened, plotted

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

"""The pages in headless Chromium, and the group tables."""

import contextlib
import json
import shutil

import mne
import nibabel
import numpy as np
import pytest

from bids_autoreject.reports import views

from ..helpers import (
    NAMES,
    ONSETS,
    Output,
    add_movement,
    add_pop,
    cli,
    make_raw,
    read_tsv,
    results,
    tsv,
    validator_errors,
)

MARKUP = "<img src=x onerror=alert(1)></script><b>{{7*7}}"


@contextlib.contextmanager
def opened(browser, path):
    """A page that has finished drawing, and must log no error and request nothing."""
    page, problems = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    page.on(
        "request",
        lambda r: (
            r.url.startswith((path.parent.as_uri(), "data:", "blob:")) or problems.append(r.url)
        ),
    )
    page.set_default_timeout(90_000)
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready=true]")
    yield page
    page.close()
    assert not problems


def choose(page, index):
    page.select_option("#view", str(index))
    page.wait_for_selector("body[data-ready=true]")


def plotted(page, name):
    return page.evaluate(f"document.getElementById('{name}').data")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    code, text = cli("--demo", folder)
    assert code == 0, text
    assert str(folder / "derivatives/group.html") in text
    return folder


def test_the_demo_finds_what_it_planted(demo):
    planted = read_tsv(demo / "bids/sourcedata/planted.tsv")
    found = []
    for recording, rows in planted.groupby("recording"):
        out = Output(demo / "derivatives", recording.rpartition("_")[0])
        for row in rows.itertuples():
            if row.kind == "noisy throughout":
                assert out.channels.verdict[row.channel] == "noisy"
            elif row.kind == "blink":
                found.append(
                    out.trials.has_blink[row.trial - 1] or out.status(row.trial) == "rejected"
                )
            else:
                found.append(
                    out.status(row.trial) == "rejected"
                    or out.cell(row.trial, row.channel) is not None
                )
    assert np.mean(found) > 0.95
    assert (Output(demo / "derivatives", "sub-01*run-1").trials.status == "good").mean() > 0.2
    assert not validator_errors(demo / "derivatives")
    assert (demo / "derivatives/sub-04.html").stat().st_size <= 25e6
    assert "8 already complete" in cli("--demo", demo)[1]


@pytest.mark.parametrize(
    ("name", "n_views", "n_figures"), [("sub-04.html", 2, 19), ("group.html", 3, 19)]
)
def test_every_figure_of_every_view_is_drawn_with_units(browser, demo, name, n_views, n_figures):
    with opened(browser, demo / "derivatives" / name) as page:
        assert page.locator("#view option").count() == n_views
        for index in range(n_views):
            choose(page, index)
            assert page.locator(".js-plotly-plot:visible:not(#score-0)").count() == n_figures
            titles = page.locator(".xtitle, .ytitle").all_text_contents()
            assert all("(" in title or title in ("Channel", "Condition", "") for title in titles)


def test_correct_download_rerun(browser, ds, tmp_path):
    for run in (1, 2):
        ds.add(add_movement(add_pop(make_raw(run), "Cz", 5.1), 9.1), f"sub-01_task-x_run-{run}")
    ds.run()
    repaired = ds.result("*run-2").trace(5, "Cz")
    with opened(browser, ds.out / "sub-01.html") as page:
        page.locator("#map").scroll_into_view_if_needed()
        box = page.locator("#map .nsewdrag").bounding_box()
        page.mouse.click(
            box["x"] + box["width"] * 34.5 / 60, box["y"] + box["height"] * 9.5 / 19, delay=100
        )
        page.wait_for_selector("#trial-title:has-text('run-2 · trial 5 ')")
        assert "Repaired" in page.inner_text("#cell-readout")
        for layer, expected in (("repaired", repaired), ("original", np.hanning(15))):
            line = next(trace for trace in plotted(page, "traces") if trace["name"] == layer)
            drawn = [y for y, text in zip(line["y"], line["text"], strict=True) if text == "Cz"][
                :-1
            ]
            assert (
                np.corrcoef(drawn if layer == "repaired" else drawn[30:45], expected)[0, 1] > 0.99
            )
        page.click("#cell-good")
        page.keyboard.press("ArrowRight")
        page.keyboard.press("r")
        for _ in range(3):
            page.click("#next")
        page.click("#keep-trial")
        page.select_option("#channel", label="O1")
        page.check("#every-run")
        page.click("#channel-bad")
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as(saved := tmp_path / "saved.tsv")
    ds.run("--corrections", saved)
    out = ds.result("*run-2")
    assert (out.status(6), out.status(9)) == ("rejected", "flagged")
    assert np.ptp(out.trace(5, "Cz")) > 5e-4 > np.ptp(repaired)
    assert ds.result("*run-1").channels.bad_fraction["O1"] == 1
    with opened(browser, ds.out / "sub-01.html") as page:
        assert page.locator("#corrections li").count() == 5


def test_the_viewer_keeps_decisions_over_a_reload_and_withdraws_applied_ones(browser, ds, tmp_path):
    def listed():
        page.reload()
        page.wait_for_selector("body[data-ready=true]")
        return [
            text.partition(": ")[2] for text in page.locator("#corrections li").all_inner_texts()
        ]

    def apply():
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as(saved := tmp_path / "saved.tsv")
        ds.run("--corrections", saved)
        return [line["decision"] for line in ds.result().info["Corrections"]]

    ds.add()
    ds.run()
    with opened(browser, ds.out / "sub-01.html") as page:
        page.click("#reject-trial")
        assert listed() == ["reject (not applied yet)"]
        assert apply() == listed() == ["reject"]
        page.click("#corrections button")
        assert listed() == ["withdraw (not applied yet)"]
        assert apply() == listed() == []


def test_the_viewer_asks_before_losing_what_the_browser_cannot_keep(browser, ds):
    ds.add()
    ds.run()
    page = browser.new_page()
    page.add_init_script("Storage.prototype.setItem = () => { throw new Error('full') }")
    page.goto((ds.out / "sub-01.html").as_uri())
    page.wait_for_selector("body[data-ready=true]")
    page.click("#reject-trial")
    asked = []
    page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.accept()))
    page.reload()
    page.close()
    assert asked == ["beforeunload"]


def test_markup_stays_text_and_formulas_stay_inert(browser, ds):
    raw = make_raw(placed=True).rename_channels({"Cz": "<b>x</b>", "Fp1": "=1+1"})
    raw.info["bads"] = ["=1+1"]
    raw._data[9] *= 30
    ds.add(
        raw, "sub-01_task-@x", events=tsv("onset trial_type", [(onset, MARKUP) for onset in ONSETS])
    )
    ds.run()
    ds.run(level="group")
    for name, figure in (("sub-01.html", "#trial-title"), ("group.html", "#by-condition")):
        with opened(browser, ds.out / name) as page:
            assert MARKUP in page.text_content(figure)
            assert "<b>x</b>" in page.text_content("#map" if "sub" in name else "#worst-sensors")
            assert not page.locator("main img, td b").count()
    for name in ("participants.tsv", "runs.tsv"):
        cells = (ds.out / name).read_text().replace("\n", "\t").split("\t")
        assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert read_tsv(ds.out / "runs.tsv").task.item() == "'@x"


def test_a_page_that_cannot_hold_every_trial_says_so(browser, ds, monkeypatch):
    ds.add(add_movement(make_raw(sfreq=500), 29.1))
    ds.run()
    monkeypatch.setattr(views, "DATA_BYTES", 100_000)
    ds.run("--reports-only")
    with opened(browser, ds.out / "sub-01.html") as page:
        assert "of the 30 trials" in page.inner_text("#trace-limits")
        assert "reduced from 351 samples" in page.inner_text("#trace-limits")
        assert 28 in page.evaluate("DATA.views[0].traces.rows")


@pytest.mark.parametrize(
    "options", ["--consensus 0", "--method global", "--method refined --mark-only", "--h-freq 90"]
)
def test_unusual_results_draw_too(browser, ds, options):
    ds.add()
    ds.run(*options.split(), code=65 if "90" in options else 0)
    ds.run(level="group")
    for name in ("sub-01.html", "group.html"):
        with opened(browser, ds.out / name) as page:
            assert ("do not fit" if "90" in options else "Jas et al. 2017") in page.inner_text(
                "main"
            )


def test_contacts_are_drawn_over_the_named_image(browser, ds):
    path = ds.add(datatype="ieeg")
    volume = np.zeros((40, 40, 40), np.float32)
    volume[8:13, 23:28, 18:23] = 1  # bright around (20, 10, 0) mm; the first axis runs leftwards
    (ds.root / "sub-01/anat").mkdir()
    affine = np.array([[-2, 0, 0, 40], [0, 2, 0, -40], [0, 0, 2, -40], [0, 0, 0, 1.0]])
    nibabel.save(nibabel.Nifti1Image(volume, affine), ds.root / "sub-01/anat/sub-01_T1w.nii.gz")
    ds.beside(
        path,
        "space-ACPC_electrodes.tsv",
        tsv("name x y z", [(n, 20, 1 + i, 0) for i, n in enumerate(NAMES)]),
    )
    ds.beside(
        path,
        "space-ACPC_coordsystem.json",
        {"iEEGCoordinateUnits": "mm", "IntendedFor": "bids::sub-01/anat/sub-01_T1w.nii.gz"},
    )
    ds.run()
    ds.run(level="group")
    with opened(browser, ds.out / "sub-01.html") as page:
        image, contacts = plotted(page, "plane-2")
    rows, columns = np.nonzero(np.array(image["z"]) > 128)
    assert [
        np.mean(np.take(image["x"], columns)),
        np.mean(np.take(image["y"], rows)),
    ] == pytest.approx([20, 10], abs=0.5)
    assert (contacts["x"][9], contacts["y"][9]) == pytest.approx((20, 10))
    with opened(browser, ds.out / "group.html") as page:
        assert "do not correspond" in page.inner_text("#sensor-map")


def test_warnings_of_loss_and_of_cells_left_unrepaired(ds):
    raw = add_pop(add_pop(make_raw(), "Cz", 2.1), "O1", 2.1)
    for onset in ONSETS[:20:2]:
        add_movement(raw, onset + 0.1)
    ds.add(raw)
    assert {"heavy-loss", "uneven-loss", "unrepaired"} <= set(
        ds.clean("--n-interpolate", 1, "--consensus", 0.5).notices
    )
    assert "67% of a was rejected" in (ds.out / "sub-01.html").read_text()
    ds.add()
    assert not {"heavy-loss", "uneven-loss"} & set(ds.clean().notices)


@pytest.mark.parametrize(
    ("dead", "warned"),
    [
        (["C3", "C5", "CP3", "CP5", "FC3", "FC5", "C1"], True),
        (["C3", "C4", "AFz", "Oz", "P7", "F8", "Pz"], False),
    ],
)
def test_clustered_bad_sensors_are_warned_of_but_scattered_ones_are_not(ds, dead, warned):

    raw = make_raw(names=mne.channels.make_standard_montage("biosemi64").ch_names)
    raw._data[np.isin(raw.ch_names, dead)] = 0
    ds.add(raw)
    out = ds.clean()
    assert ("clustered-bad-sensors" in out.notices) == warned
    assert ("C3" in out.info["Fits"]["eeg"]["PredictedRepairError"]["ClusteredChannels"]) == warned


def test_pages_are_rebuilt_from_the_derivatives_alone(ds):
    ds.add()
    ds.run()
    ds.run(level="group")
    pages, before = {path: path.read_bytes() for path in ds.out.glob("*.html")}, results(ds.out)
    shutil.rmtree(ds.root)
    for path in pages:
        path.unlink()
    for level in ("participant", "group"):
        ds.run("--reports-only", level=level)
    assert {path: path.read_bytes() for path in ds.out.glob("*.html")} == pages
    assert results(ds.out) == before


def test_group_shows_outliers_failures_missing_runs_and_mixed_settings(browser, ds):
    for person in range(1, 6):
        raw = make_raw(person)
        for onset in ONSETS[: 12 * (person == 3)]:
            add_movement(raw, onset + 0.1)
        for run in (1, 2)[: 1 if person == 4 else 2]:
            path = ds.add(raw, f"sub-{person}_task-x_run-{run}")
    ds.add(stem="sub-1_task-y")
    path.write_bytes(b"")
    ds.run(code=65)
    ds.run("--participant-label", 2, "--tmax", 0.4, "--overwrite")
    ds.add(stem="sub-4_task-x_run-2")
    ds.run(level="group")
    runs = read_tsv(ds.out / "runs.tsv").set_index("recording")
    assert runs.status[runs.status != "finished"].to_dict() == {
        "sub-4_task-x_run-2_eeg": "missing",
        "sub-5_task-x_run-2_eeg": "failed",
    }
    assert runs.n_kept["sub-3_task-x_run-1_eeg"] == len(ds.result("sub-3*run-1").epochs) <= 20
    assert not validator_errors(ds.out)
    with opened(browser, ds.out / "group.html") as page:
        assert "--tmax is 0.5 for sub-1, sub-3, sub-4, sub-5; 0.4 for sub-2" in page.inner_text(
            "#overview"
        )
        assert page.locator("#view option").all_text_contents() == [
            "task-x (eeg) · EEG",
            "task-y (eeg) · EEG",
        ]
        assert plotted(page, "plot-retention")[2]["customdata"] == ["sub-3.html"]
        page.click(".panel:visible th:text-is('Kept')")
        page.click(".panel:visible tbody tr:has(.outlier) a >> nth=0")
        assert page.url.endswith("sub-3.html")
    ds.run("--participant-label", 3, level="group")
    assert (len(read_tsv(ds.out / "runs.tsv")), len(read_tsv(ds.out / "participants.tsv"))) == (
        2,
        5,
    )


def test_a_group_page_of_a_thousand_participants(browser, ds):
    ds.add(stem="sub-0000_task-x")
    ds.run()
    files, rng = results(ds.out), np.random.default_rng(0)
    for person in range(1, 1000):
        label = f"sub-{person:04}"
        (ds.out / label / "eeg").mkdir(parents=True)
        for name, content in files.items():
            path = ds.out / name.replace("sub-0000", label)
            if name.endswith("epo.json"):
                sidecar = json.loads(
                    content.decode()
                    .replace("0000_", f"{person:04}_")
                    .replace('"0000"', f'"{person:04}"')
                )
                sidecar["Autoreject"]["Summary"]["Trials"]["rejected"] = (
                    99 if person == 777 else int(rng.integers(4))
                )
                path.write_text(json.dumps(sidecar))
            else:
                path.hardlink_to(ds.out / name)
    shutil.rmtree(ds.root)  # which has only the first of them
    ds.run(level="group")
    assert (ds.out / "group.html").stat().st_size < 4e6
    with opened(browser, ds.out / "group.html") as page:
        assert page.locator(".panel tbody tr").count() == 1000
        page.click(".panel th:text-is('Kept')")
        assert page.inner_text(".panel tbody tr >> nth=0").startswith("sub-0777")
        page.check("#only-outliers")
        assert page.locator(".panel tbody tr:visible").count() == 1


def test_the_grand_average_is_drawn_with_its_error_and_maps(demo, browser):
    out = demo / "derivatives"
    people = [mne.read_evokeds(path, "deviant") for path in out.glob("sub-*/eeg/*_ave.fif")]
    values = 1e6 * np.array([evoked.get_data("Pz")[0] for evoked in people])
    with opened(browser, out / "group.html") as page:
        page.select_option("#average-channel", label="Pz")
        band, line, *_ = plotted(page, "average-courses")
        page.fill("#average-sample", "60")
        assert page.text_content("#average-at") == f"{1000 * people[0].times[60]:.0f} ms"
        _, dots, _ = plotted(page, "topography-0")
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    np.testing.assert_allclose(line["y"], values.mean(axis=0), atol=0.05)
    np.testing.assert_allclose(np.subtract(band["y"][: len(error)], line["y"]), error, atol=0.02)
    assert dots["marker"]["color"][dots["text"].index("Pz")] == line["y"][60]


def test_the_demo_opens_on_its_response(demo, browser):
    with opened(browser, demo / "derivatives/group.html") as page:
        assert page.inner_text("#average-channel option:checked") == "Cz"
        assert 270 <= int(page.inner_text("#average-at").split()[0]) <= 370
        assert max(plotted(page, "contrast-courses")[1]["y"]) > 5
        assert "mismatch" in page.inner_text("table.scores")


def test_windows_show_their_spectrum(ds, browser):
    raw = make_raw()
    raw._data[-1] += 1e-5 * np.sin(2 * np.pi * 10 * raw.times)
    ds.add(raw, "sub-01_task-rest", events=False)
    ds.run("--mark-only")
    with opened(browser, ds.out / "sub-01.html") as page:
        (line,) = plotted(page, "average-courses")
        assert page.locator("#average-channel option:checked").text_content() == "O2"
    assert line["x"][np.argmax(line["y"])] == 10


def test_a_childs_page_is_light(data, ds):
    longest = max((data / "children-19").rglob("*.eeg"), key=lambda path: path.stat().st_size)
    label = longest.parts[-3]
    assert cli(data / "children-19", ds.out, "participant", "--participant-label", label)[0] == 0
    assert (ds.out / f"{label}.html").stat().st_size < 3e6

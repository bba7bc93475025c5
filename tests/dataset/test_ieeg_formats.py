"""MEF3 and NWB, as their own libraries write them."""

import os
import sys
from textwrap import dedent

import mne
import numpy as np
import pytest

from benchmarks.ieeg_files import add_mef_records, write_mef, write_nwb

from ..helpers import NAMES, ONSETS, events_table, make_raw, plain_epochs, tsv

WHOLE, PAUSED = [(0, 3600)], [(0, 1050), (1750, 3600)]


def add(ds, extension, raw, stretches=WHOLE, **details):
    table = ds.write("sub-01/ieeg/sub-01_task-x_events.tsv", events_table())
    path = table.with_name(f"sub-01_task-x_ieeg{extension}")
    (write_mef if extension == ".mefd" else write_nwb)(path, raw, stretches, **details)
    return path


@pytest.mark.parametrize("extension", [".mefd", ".nwb"])
@pytest.mark.parametrize("stretches", [WHOLE, PAUSED], ids=["whole", "paused"])
def test_the_samples_are_those_that_were_written(ds, extension, stretches):
    add(ds, extension, raw := make_raw(), stretches)
    ds.command("--mark-only", "--l-freq", "none", "--no-baseline")
    out = ds.result()
    onsets = [
        t for t in ONSETS if any(a <= 100 * t - 20 and 100 * t + 50 < b for a, b in stretches)
    ]
    expected = plain_epochs(raw, onsets, None, None, baseline=None)
    assert (list(out.cut.onset), set(out.channels.type)) == (onsets, {"SEEG"})
    np.testing.assert_allclose(out.epochs.get_data(NAMES), expected.get_data(), atol=2e-9)


def test_an_nwb_file_without_labels_is_named_from_the_table(ds):
    path = add(ds, ".nwb", make_raw(), labelled=False)
    ds.beside(path, "channels.tsv", tsv("name type", [(name, "ECOG") for name in NAMES]))
    out = ds.clean()
    assert (out.epochs.ch_names, "channel-list" in out.notices) == (NAMES, True)


@pytest.mark.parametrize("extension", [".mefd", ".nwb"])
def test_truncated_is_told_from_not_downloaded(ds, extension):
    path = add(ds, extension, make_raw())
    part = next(path.rglob("*.tdat")) if path.is_dir() else path
    part.write_bytes(part.read_bytes()[:3000])
    assert f"{part} is damaged" in ds.run(code=65)
    part.unlink()
    part.symlink_to("nowhere")
    assert f"{part} is not downloaded" in ds.run(code=65)


def test_nwb_needs_no_home(ds, tmp_path):
    add(ds, ".nwb", make_raw())
    (scratch := tmp_path / "tmp").mkdir()
    scratch.chmod(0o777)  # as a folder that is bound into a container often is
    env = {name: value for name, value in os.environ.items() if not name.startswith("XDG")}
    ds.command(env=env | {"HOME": "/proc", "TMPDIR": str(scratch)})
    assert (len(ds.result().cut), list(scratch.iterdir())) == (30, [])


@pytest.mark.parametrize("sfreq", [512, 1024, 2048])
@pytest.mark.parametrize("paused", [False, True])
def test_nwb_stamps_may_be_rounded_to_a_millisecond(ds, sfreq, paused):
    raw = make_raw(names=NAMES[:4], sfreq=sfreq)
    stretches = [(0, 10 * sfreq), (17 * sfreq, raw.n_times)] if paused else [(0, raw.n_times)]
    add(ds, ".nwb", raw, stretches, stamped=lambda times: times.round(3))
    out = ds.clean("--mark-only", "--l-freq", "none")
    assert (len(out.cut), "uneven-clock" in out.notices) == (22 if paused else 30, False)
    expected = plain_epochs(raw, out.cut.onset, None, None)
    np.testing.assert_allclose(out.epochs.get_data(), expected.get_data(), atol=4e-9)


def test_nwb_stamps_that_drift_unevenly_are_warned_of_and_erratic_ones_refused(ds):
    add(ds, ".nwb", make_raw(), stamped=lambda times: times * 1.001)
    assert "uneven-clock" not in ds.clean().notices
    add(ds, ".nwb", make_raw(), stamped=lambda times: times + 0.05 * np.sin(times / 3))
    assert ds.clean().notices["uneven-clock"]["level"] == "warning"
    add(ds, ".nwb", make_raw(), stamped=lambda times: times + 0.004 * np.sin(200 * times))
    assert "unevenly spaced" in ds.run(code=65)


@pytest.mark.parametrize("channels", [[None], NAMES[:2]])
def test_mef_records_are_the_events_that_mne_finds(ds, channels):
    path = add(ds, ".mefd", make_raw())
    path.with_name("sub-01_task-x_events.tsv").unlink()
    events = [(t, {"type": "Note", "text": "ab"[index % 2]}) for index, t in enumerate(ONSETS)]
    events += [(30.1, {"type": "EDFA", "text": "BAD_move", "duration": 500_000})]
    for channel in channels:
        add_mef_records(path, [(0.3, {"type": "SyLg", "text": "started"}), *events], channel)
    found = mne.io.read_raw_mef(path).annotations
    notes = sorted(
        {(own["onset"], own["description"]) for own in found if "Note" in own["description"]}
    )
    out = ds.clean()
    assert list(zip(out.trials.onset, out.trials.trial_type, strict=True)) == notes
    assert list(out.cut.onset) == list(ONSETS[:-1])


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("import sys; sys.modules['pymef'] = None", "MEF3 needs the pymef package"),
        (
            """
            from pymef.mef_session import MefSession
            read = MefSession.read_ts_channels_sample
            MefSession.read_ts_channels_sample = lambda *given: [x % 256 for x in read(*given)]
            """,
            "decodes MEF3 samples wrongly",
        ),
        ("", "2 run(s) cleaned"),
    ],
    ids=["absent", "built with unsigned char", "sound"],
)
@pytest.mark.skipif(sys.platform != "linux", reason="only forked workers share the stand-ins")
def test_without_a_sound_pymef_only_mef3_is_refused(ds, fault, words):
    ds.add()
    table = ds.write("sub-02/ieeg/sub-02_task-x_events.tsv", events_table())
    write_mef(table.with_name("sub-02_task-x_ieeg.mefd"), raw := make_raw(), [(0, raw.n_times)])
    on_arm = """
        import os; os.environ["OPENBLAS_NUM_THREADS"] = "1"
        from bids_autoreject.dataset.signal import mef
        mef._HAS_WHEEL = False
    """
    text = ds.command(before=dedent(on_arm) + dedent(fault), code=65 if fault else 0)
    assert words in text
    assert ("-fsigned-char" in text) == bool(fault)
    assert len(ds.result("sub-01*").epochs) > 25

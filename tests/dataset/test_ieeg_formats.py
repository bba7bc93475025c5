"""MEF3 and NWB, as their own libraries write them."""

import numpy as np
import pytest

from benchmarks.ieeg_files import write_mef, write_nwb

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
    ds.command("--mark-only", "--l-freq", "none")
    out = ds.result()
    onsets = [
        t for t in ONSETS if any(a <= 100 * t - 20 and 100 * t + 50 < b for a, b in stretches)
    ]
    expected = plain_epochs(raw, onsets, None, None)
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

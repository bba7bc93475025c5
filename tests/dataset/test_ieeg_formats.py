"""MEF3 and NWB, as their own libraries write them."""

from datetime import UTC, datetime

import numpy as np
import pynwb
import pytest
from pymef.mef_session import MefSession

from ..helpers import NAMES, ONSETS, events_table, make_raw, plain_epochs, tsv

START = 1_500_000_000 * 10**6
WHOLE, PAUSED = [(0, 3600)], [(0, 1050), (1750, 3600)]


def write_mef(path, raw, stretches):
    session = MefSession(str(path), None, new_session=True)
    for name, signal in zip(raw.ch_names, raw.get_data(), strict=True):
        stored = 0
        for number, (start, stop) in enumerate(stretches):
            details = {
                "sampling_frequency": 100,
                "units_conversion_factor": 0.001,
                "units_description": "microvolts",
                "start_sample": stored,
            }
            span = START + start * 10**4, START + stop * 10**4
            session.write_mef_ts_segment_metadata(
                name, number, None, None, *span, details, {"recording_time_offset": 0}
            )
            samples = np.round(signal[start:stop] * 1e9).astype("i4")
            session.write_mef_ts_segment_data(name, number, None, None, 500, samples)
            stored += stop - start


def write_nwb(path, raw, stretches, labelled=True):
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("grid", "grid", "cortex", file.create_device("amplifier"))
    if labelled:
        file.add_electrode_column("label", "The contact")
    for name in raw.ch_names:
        file.add_electrode(group=group, location="cortex", **({"label": name} if labelled else {}))
    kept = np.concatenate([np.arange(*stretch) for stretch in stretches])
    timing = {"timestamps": 5 + kept / 100} if len(stretches) > 1 else {"rate": 100.0}
    gains = np.linspace(1, 2, len(NAMES))
    series = pynwb.ecephys.ElectricalSeries(
        name="ieeg",
        data=np.round(raw.get_data()[:, kept].T * 1e9 / gains).astype("i4"),
        electrodes=file.create_electrode_table_region(list(range(len(NAMES))), "all"),
        conversion=1e-9,
        channel_conversion=gains,
        **timing,
    )
    file.add_acquisition(series)
    with pynwb.NWBHDF5IO(path, "w") as writer:
        writer.write(file)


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

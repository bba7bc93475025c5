"""Files as labs' recorders and converters write them: units, labels, filters and free text."""

import mne
import numpy as np
import pytest

from bids_autoreject.dataset.signal.units import volts

from ..helpers import NAMES, ONSETS, make_raw, plain_epochs, tsv
from ..writers import write_edf, write_eeglab

UNCLEANED = "--mark-only", "--l-freq", "none", "--h-freq", "none"


def assert_true_size(out, raw):
    expected = plain_epochs(raw, l_freq=None, h_freq=None).get_data()
    np.testing.assert_allclose(out.epochs.get_data(), expected, atol=2e-8)


def brainvision(ds, raw, change):
    path = ds.add(raw, extension=".vhdr")
    path.write_text(change(path.read_text("utf-8")), "utf-8")
    return path


def structs(fields, rows):
    return np.array(rows, [(field, object) for field in fields.split()])


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        ("UV", 1e-6),
        ("[microvolts]", 1e-6),
        ("Â\N{MICRO SIGN}V", 1e-6),
        ("milli-Volt", 1e-3),
        ("V", 1),
        ("fT", None),
        ("V/m2", None),
        ("", None),
    ],
)
def test_spellings_of_a_volt(unit, size):
    assert volts(unit) == size


@pytest.mark.parametrize(
    ("unit", "listed"), [("\N{GREEK SMALL LETTER MU}V", None), ("microvolt", "mV"), ("n/a", "uV")]
)
def test_brainvision_has_the_files_unit_and_then_the_tables(ds, unit, listed):
    path = brainvision(ds, raw := make_raw(), lambda text: text.replace("\N{MICRO SIGN}V", unit))
    if listed:
        ds.beside(path, "channels.tsv", tsv("name type units", [(n, "EEG", listed) for n in NAMES]))
    assert_true_size(ds.clean(*UNCLEANED), raw)


@pytest.mark.parametrize(("stored", "listed"), [(1e-3, "mV"), (1e-6, "V"), (1, "V"), (1, "mV")])
def test_eeglab_has_the_tables_unit_where_the_signal_bears_it_out(ds, stored, listed):
    path = ds.add(raw := make_raw(), extension=".set")
    write_eeglab(path, mne.io.RawArray(stored * raw.get_data(), raw.info))
    ds.beside(path, "channels.tsv", tsv("name type units", [(n, "EEG", listed) for n in NAMES]))
    assert_true_size(out := ds.clean(*UNCLEANED), raw)
    assert "units" in out.notices


@pytest.mark.parametrize("labels", [[], [*NAMES[:3], [], *NAMES[4:]]])
def test_eeglab_channels_without_a_label_are_those_of_their_rows(ds, labels):
    path = ds.add(raw := make_raw(), extension=".set")
    write_eeglab(
        path, raw, chanlocs=structs("labels", [(name,) for name in labels]) if labels else []
    )
    rows = [(name, "EEG", "bad" if name == NAMES[3] else "good") for name in NAMES]
    ds.beside(path, "channels.tsv", tsv("name type status", rows))
    info = ds.clean().epochs.info
    assert (info.ch_names, info["bads"]) == (list(NAMES), [NAMES[3]])


@pytest.mark.parametrize("latency", [-50.0, [], np.nan, 1e9])
def test_an_eeglab_event_on_no_sample_stops_nothing(ds, latency):
    path = ds.add(raw := make_raw(), extension=".set", events=False)
    rows = [("start", latency), *(("ab"[n % 2], 1 + 100 * at) for n, at in enumerate(ONSETS))]
    write_eeglab(path, raw, event=structs("type latency", rows))
    assert ds.clean().cut.onset.tolist() == pytest.approx(list(ONSETS))


def test_a_stored_eeglab_epoch_has_the_condition_of_its_event_at_time_zero(ds):
    path = ds.add(raw := make_raw(), extension=".set", events=False)
    conditions, epochs, events = ["left", "right"] * 18, [], []
    for index, condition in enumerate(conditions):
        held = [(-100.0, "fixation"), (0.0, condition), (450.0, "key")][
            index % 2 : 3 - index % 3 // 2
        ]
        times, types = zip(*held, strict=True)
        epochs.append((np.array(types, object), np.array(times, object)))
        events += [(kind, 100 * index + 21 + time / 10) for time, kind in held]
    write_eeglab(
        path,
        raw,
        data=(1e6 * raw.get_data()).reshape(-1, 36, 100).swapaxes(1, 2),
        pnts=100,
        trials=36,
        xmin=-0.2,
        xmax=0.79,
        event=structs("type latency", events),
        epoch=structs("eventtype eventlatency", epochs),
    )
    assert ds.clean().trials.trial_type.tolist() == conditions


@pytest.mark.parametrize(
    "text", ["#  Name  Phys\n1  1  1", "#  Name  Phys. Chn.  Resolution / Unit  Low [s]  High [Hz]"]
)
def test_a_brainvision_headers_free_text_stops_nothing(ds, text):
    brainvision(ds, raw := make_raw(), lambda header: f"{header}\nChannels\n--------\n{text}\n")
    assert_true_size(ds.clean(*UNCLEANED), raw)


@pytest.mark.parametrize("extension", [".vhdr", ".edf", ".set"])
def test_a_claim_of_more_channels_than_a_file_holds_is_refused(ds, extension):
    path = ds.add(extension=extension)
    content = path.read_bytes()
    if extension == ".set":
        write_eeglab(path, make_raw(), nbchan=2e9, chanlocs=[])
    elif extension == ".edf":
        path.write_bytes(content[:252] + b"9999" + content[256:])
    else:
        path.write_bytes(content.replace(b"NumberOfChannels=", b"NumberOfChannels=9999999"))
    text = ds.run(code=65)
    assert path.name in text
    assert "claims" in text or "its header is not" in text


def test_the_band_is_that_of_the_eeg_and_not_of_an_emg(ds):
    path = ds.add(raw := make_raw(), extension=".edf")
    write_edf(
        path,
        raw,
        [("EMG chin", 1e6 * raw.get_data()[0])],
        filters=lambda label: "HP:10Hz LP:20Hz" if "EMG" in label else "HP:0.3Hz LP:35Hz",
    )
    info = ds.clean().epochs.info
    assert (info["highpass"], info["lowpass"]) == pytest.approx((0.3, 35))


@pytest.mark.parametrize("source", ["header", "table"])
def test_people_who_were_recorded_with_other_filters_are_not_averaged_unawares(ds, source):
    for person, edge in enumerate((0.016, 0.03, 1), 1):
        path = ds.add(raw := make_raw(person), f"sub-0{person}_task-x", ".edf")
        write_edf(path, raw, filters=lambda _, edge=edge: f"HP:{edge}Hz" * (source == "header"))
        if source == "table":
            rows = [(name, "EEG", edge, "n/a") for name in NAMES]
            ds.beside(path, "channels.tsv", tsv("name type low_cutoff high_cutoff", rows))
    ds.run()
    (line,) = (line for line in ds.run(level="group").splitlines() if "high-pass" in line)
    assert line.startswith("warning")
    assert "sub-03" in line
    assert "sub-02" not in line


def test_runs_with_other_low_passes_get_their_page_and_a_warning(ds):
    for run, edge in enumerate((45, 20), 1):
        path = ds.add(raw := make_raw(run), f"sub-01_task-x_run-{run}", ".edf")
        write_edf(path, raw, filters=lambda _, edge=edge: f"LP:{edge}Hz")
    assert "differ in high-pass and low-pass" in ds.command() + ds.run(level="group")
    assert (ds.out / "sub-01.html").exists()


@pytest.mark.parametrize("told_by", ["file", "table"])
def test_current_source_density_is_refused_by_name(ds, told_by):
    raw = make_raw(placed=True)
    path = ds.add(
        mne.preprocessing.compute_current_source_density(raw) if told_by == "file" else raw
    )
    if told_by == "table":
        rows = [(name, "EEG", "µV/cm²") for name in NAMES]
        ds.beside(path, "channels.tsv", tsv("name type units", rows))
    assert "current source density" in ds.run(code=65)

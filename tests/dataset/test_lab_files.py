"""Files as labs' recorders and converters write them: units, labels, filters and free text."""

import mne
import numpy as np
import pytest

from bids_autoreject.dataset.signal.units import volts

from ..helpers import NAMES, make_raw, plain_epochs, tsv
from ..writers import write_eeglab

UNCLEANED = "--mark-only", "--l-freq", "none", "--h-freq", "none"


def assert_true_size(out, raw):
    expected = plain_epochs(raw, l_freq=None, h_freq=None).get_data()
    np.testing.assert_allclose(out.epochs.get_data(), expected, atol=2e-8)


def brainvision(ds, raw, change):
    path = ds.add(raw, extension=".vhdr")
    path.write_text(change(path.read_text("utf-8")), "utf-8")
    return path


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


@pytest.mark.parametrize(
    "text", ["#  Name  Phys\n1  1  1", "#  Name  Phys. Chn.  Resolution / Unit  Low [s]  High [Hz]"]
)
def test_a_brainvision_headers_free_text_stops_nothing(ds, text):
    brainvision(ds, raw := make_raw(), lambda header: f"{header}\nChannels\n--------\n{text}\n")
    assert_true_size(ds.clean(*UNCLEANED), raw)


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

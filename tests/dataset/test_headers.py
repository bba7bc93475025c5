"""A sound recording is read and saved whatever its header says, and is never called damaged."""

import numpy as np
import pytest

from ..helpers import NAMES, add_pop, make_raw, plain_epochs, tsv
from ..writers import write_edf, write_eeglab


def assert_read_right(out, raw):
    np.testing.assert_allclose(out.epochs.get_data(), plain_epochs(raw).get_data(), atol=1e-8)


@pytest.mark.parametrize(
    ("start", "text"),
    [
        (8, b"X X X X note=a=b"),
        (8, b"X X X X hand=7 weight=-1"),
        (8, "X F 01-JAN-0001 Żółć_顔".encode()),
        (176, b"24.61.61"),
        (184, b"0       "),
        (236, b"-1      "),
    ],
)
def test_free_text_in_an_edf_header(ds, start, text):
    path = ds.add(raw := make_raw(), extension=".edf")
    content = path.read_bytes()
    path.write_bytes(content[:start] + text + content[start + len(text) :])
    assert_read_right(ds.clean("--mark-only"), raw)


def test_a_bdf_that_is_named_edf(ds):
    path = ds.add(raw := make_raw(), extension=".bdf")
    path.rename(path.with_suffix(".edf"))
    assert_read_right(ds.clean("--mark-only"), raw)


def test_edf_annotations_in_latin_1(ds):
    write_edf(path := ds.add(extension=".edf"), make_raw(), annotations=[(5.1, "BAD_Storung")])
    path.write_bytes(path.read_bytes().replace(b"Storung", "Störung".encode("latin-1")))
    assert "BAD_Störung" in ds.clean().trials.status_description[4]


@pytest.mark.parametrize(("page", "encoding"), [("ANSI", "cp1252"), ("UTF-8", "utf-8")])
@pytest.mark.parametrize("date", ["20200304101500000000", "20209999000000000000"])
def test_brainvision_markers_in_their_code_page(ds, page, encoding, date):
    markers = ds.add(extension=".vhdr").with_suffix(".vmrk")
    text = markers.read_text().replace("UTF-8", page)
    text += f"\nMk1=New Segment,,1,1,0,{date}\nMk2=Comment,BAD_Störung,511,1,0\n"
    markers.write_bytes(text.encode(encoding))
    out = ds.clean()
    assert "BAD_Störung" in out.trials.status_description[4]
    assert (out.epochs.info["meas_date"] is None) == ("9999" in date)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("IEEE_FLOAT_32", "UINT_16"),
        ("[Binary Infos]", "[Binary Infos]\nUseBigEndianOrder=YES"),
        ("DataFormat=BINARY", "DataFormat=BINARY\nDataType=FREQUENCYDOMAIN"),
        ("DataFormat=BINARY", "DataFormat=ASCII\nDataOrientation=VECTORIZED"),
        ("[Channel Infos]", "[Channel Infos]\nCh1=twice,,1,µV"),
    ],
)
def test_what_cannot_be_read_correctly_is_refused_with_advice(ds, old, new):
    path = ds.add(extension=".vhdr")
    path.write_text(path.read_text().replace(old, new))
    text = ds.run(code=65)
    assert "convert it" in text.lower()
    assert "damaged" not in text


def test_brainvision_coordinates_that_are_all_zero(ds):
    path = ds.add(raw := make_raw(), extension=".vhdr")
    zeros = "".join(f"Ch{number}=0,0,0\n" for number in range(1, 20))
    path.write_text(path.read_text().replace("[Comment]", f"[Coordinates]\n{zeros}[Comment]"))
    assert_read_right(ds.clean("--mark-only"), raw)


def test_an_eeglab_channel_without_coordinates(ds):
    raw = add_pop(make_raw(), "Cz", 5.1).rename_channels({NAMES[-1]: "EXG1"})
    write_eeglab(ds.add(extension=".set"), raw, unplaced=["EXG1"])
    out = ds.clean()
    assert (out.channels.verdict["EXG1"], out.cell(5, "Cz")[0]) == ("unplaced", "repaired")
    assert np.isfinite([point["r"] for point in out.epochs.info["dig"]]).all()


@pytest.mark.parametrize("year", [1800, 1901, 1902, 2037, 2085])
def test_a_date_that_fif_cannot_hold_is_left_out(ds, year):
    markers = ds.add(extension=".vhdr").with_suffix(".vmrk")
    markers.write_text(f"{markers.read_text()}\nMk1=New Segment,,1,1,0,{year}0304101500000000\n")
    out = ds.clean()
    date = out.epochs.info["meas_date"]
    assert (date and date.year, "header" in out.notices) == (
        (year, False) if 1901 < year < 2038 else (None, True)
    )


@pytest.mark.parametrize("extension", [".vhdr", ".edf"])
def test_channel_names_beyond_ascii_are_kept_in_the_tables(ds, extension):
    names = {"Fp1": "höger", "Fp2": "hoger", "F7": "眼"}
    stand_ins = {old: old.ljust(len(new.encode()), "#") for old, new in names.items()}
    path = ds.add(make_raw().rename_channels(stand_ins), extension=extension)
    for old, new in names.items():
        path.write_bytes(path.read_bytes().replace(stand_ins[old].encode(), new.encode(), 1))
    ds.beside(path, "channels.tsv", tsv("name type status", [("ho\u0308ger", "EEG", "bad")]))
    out = ds.clean()
    assert list(out.channels.index[:3]) == list(names.values())
    assert out.epochs.ch_names[:3] == ["hoger_", "hoger", "\\u773c"]
    assert out.epochs.info["bads"] == [out.info["RenamedChannels"]["höger"]]

import contextlib
import json
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_autoreject.errors import AppError
from bids_autoreject.formats.tables import read_table
from bids_autoreject.formats.text import read_json
from bids_autoreject.notices import Notices

CLEAN = "onset\tduration\ttrial_type\n0.5\t0\tµ\n1.25\tn/a\tb c\n"
HABITS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "blank rows": CLEAN.replace("\n", "\n\t\t\n\n").encode(),
    "headers": CLEAN.replace("onset", " Onset ").replace("trial_type", "Trial Type").encode(),
    "title": f"Events by onset\n{CLEAN}".encode(),
    "commas": CLEAN.replace("\t", ",").encode(),
    "semicolons and decimal commas": CLEAN.replace("\t", ";").replace(".", ",").encode(),
    "quoted decimal commas": 'onset,duration,trial_type\n"0,5",0,µ\n"1,25",,"b c"\n'.encode(),
}


def read(content, notices=None):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events.tsv")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_table(
            path, Notices() if notices is None else notices, ["onset"], ["onset", "duration"]
        )
        table.numbers("onset")
        return table.columns


@pytest.mark.parametrize("habit", HABITS)
def test_habits_read_as_the_clean_file_with_a_notice(habit):
    clean, notices = Notices(), Notices()
    assert read(CLEAN, clean) == {
        "onset": ["0.5", "1.25"],
        "duration": ["0", "n/a"],
        "trial_type": ["µ", "b c"],
    }
    assert read(HABITS[habit], notices) == read(CLEAN)
    assert notices
    assert not clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset\tx\n1,500\ta\n2,250\tb\n", "line 2.*decimals or thousands"),
        ("onset\tx\n999.5\ta\n1,000\tb\n", "line 3.*decimals or thousands"),
        ("onset,x\n1,a\n1,5,a\n", "line 3: 3 cells"),
        ("onset\tOnset\n1\t2\n", "line 1.*twice"),
        ("time\tx\n1\ta\n", "line 1: no header"),
        ("onset\n1\n\nsoon\n", "line 4.*'soon'"),
        ("onset\n1_000\n", "line 2"),
        ("onset\n" + "1\n" * 1_000_100, "limit"),
        ("onset" + "\tx" * 2000 + "\n", "limit"),
        ("onset\tx\n1\té\n2\t".encode() + b"\xe9\n", "line 3.*partly UTF-8"),
        ("onset\0\1\2", "not text"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_what_is_ambiguous_or_too_large_is_refused(text, message):
    with pytest.raises(AppError, match=f"events.tsv.*{message}"):
        read(text)


def test_a_quoted_cell_may_span_lines():
    assert read('onset\tx\ty\n1\t"a\nb"\tc\n2\td\t"e\n\nf"\n') == {
        "onset": ["1", "2"],
        "x": ["a b", "d"],
        "y": ["c", "e  f"],
    }


def test_a_guessed_code_page_is_a_warning_where_it_matters():
    for word, level in (("µV", "info"), ("Gesäß", "warning")):
        read(f"onset\tx\n1\t{word}\n".encode("cp1252"), notices := Notices())
        assert notices[0].level == level


def test_stray_quotes_lose_no_row():
    assert read('onset\tx\n1\t"a\n2\tb\n3\tc"\n')["x"] == ['"a', "b", 'c"']


@given(
    st.lists(
        st.tuples(st.floats(0, 1e4).map(lambda x: f"{x:.4f}"), st.text("xyzé/_", min_size=1)),
        min_size=1,
    ),
    st.sampled_from("\t;,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.booleans(),
)
def test_any_mix_of_habits_reads_the_same(rows, separator, encoding, end, comma):
    point = "," if comma and separator != "," else "."
    lines = [("Onset", "name"), *((onset.replace(".", point), name) for onset, name in rows)]
    columns = read(end.join(separator.join(line) for line in lines).encode(encoding))
    assert list(zip(columns["onset"], columns["name"], strict=True)) == rows


@given(st.binary() | st.text('onset\t,;"\n\r 1.-e').map(lambda text: f"onset\tx\n{text}"))
def test_any_bytes_give_equal_columns_or_our_error(content):
    with contextlib.suppress(AppError):
        assert len({len(column) for column in read(content).values()}) == 1


def test_json_nesting_is_limited_but_brackets_in_text_are_not(tmp_path):
    path = tmp_path / "a.json"
    path.write_text(json.dumps({"a": '"[' * 1000}), "utf-16")
    assert read_json(path) == {"a": '"[' * 1000}
    path.write_text('{"a":' + "[" * 100_000)
    with pytest.raises(AppError, match="nested deeper"):
        read_json(path)


@pytest.mark.parametrize(
    ("row", "count", "is_doubted"),
    [
        ("1\t0    b\t0.4\tx", 1, True),  # spaces for a tab
        ("1\tb\t0.4", 1, True),  # a cell is left out
        ("1\t0", 20, True),  # the conditions are lacking
        ("1\t0\tb", 20, False),  # a program drops empty cells
        ("1\t0\tb\t0.4", 1, False),  # a description is lacking
    ],
)
def test_a_short_row_is_a_warning_if_it_can_change_the_result(row, count, is_doubted):
    header = "onset\tduration\ttrial_type\tresponse_time\tdescription\n"
    read(header + "2\t0\ta\t0.5\tno slip\n" * 20 + f"{row}\n" * count, notices := Notices())
    warnings = [notice.message for notice in notices if notice.level == "warning"]
    assert ["line 22" in message for message in warnings] == ([True] if is_doubted else [])

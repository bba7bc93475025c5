"""``where`` and ``subsets``."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_autoreject.averaging.choosing import selects
from bids_autoreject.options.query import QueryError, parse

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "rt": RNG.choice([-1, 0.25, 0.5, 2, np.nan], 60),
        "n": RNG.integers(0, 3, 60),
        "side": RNG.choice(np.array(["left", "right", "a & b", None]), 60),
    }
)
ROWS = [
    {name: "n/a" if pd.isna(cell) else str(cell) for name, cell in row.items()}
    for row in TABLE.to_dict("records")
]
SIGNS = st.sampled_from(["==", "!=", "<", "<=", ">", ">="])
NUMBERS = st.sampled_from(["-1", "0.25", ".5", "1", "2e0"])
COLUMNS = st.sampled_from(["rt", "n", "`rt`"])
TEXTS = st.sampled_from(["'left'", '"right"', "'a & b'", "'up'"])
IN = st.sampled_from(["in", "not in"])


def spaced(*parts):
    return st.tuples(*(st.just(p) if isinstance(p, str) else p for p in parts)).map(" ".join)


def listed(items):
    return st.lists(items, min_size=1, max_size=3).map(lambda some: f"[{', '.join(some)}]")


QUERIES = st.recursive(
    spaced(COLUMNS, SIGNS, NUMBERS | COLUMNS)
    | spaced(NUMBERS, SIGNS, COLUMNS, SIGNS, NUMBERS)
    | spaced("side", st.sampled_from(["==", "!="]), TEXTS)
    | spaced("side", IN, listed(TEXTS))
    | spaced(COLUMNS, IN, listed(NUMBERS)),
    lambda inner: (
        spaced(inner, st.sampled_from(["and", "or", "&", "|"]), inner)
        | spaced("not (", inner, ")")
        | spaced("(", inner, ")")
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(QUERIES)
def test_queries_select_as_pandas_does(text):
    np.testing.assert_array_equal(selects(parse(text), ROWS), TABLE.eval(text, engine="python"))


@pytest.mark.parametrize(
    "text",
    [
        "open('FILE', 'w')",
        "__import__('os').mknod('FILE') == rt",
        "rt.to_csv('FILE') == 1",
        "@pd.to_pickle(1, 'FILE')",
        "[open('FILE', 'w') for rt in [1]]",
        "rt == f'{open(chr(70), chr(119))}'",
        "(lambda: open('FILE', 'w'))()",
        "rt[0] == 1",
        "(" * 3000,
    ],
)
def test_no_query_can_call_anything(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(QueryError):
        selects(parse(text), ROWS)
    assert not list(tmp_path.iterdir())


STUDY = """
[task.x]
where = "response_time < 0.6 and status != 'flagged'"
[task.x.subsets]
quick = "response_time < 0.5"
slow = "response_time >= 0.5"
[task.x.contrasts]
speed = { quick = 1, slow = -1 }
[task.x.scores.late]
channels = ["Cz"]
window = [0.2, 0.4]
"""

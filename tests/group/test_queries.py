"""``where`` and ``subsets``."""

import os

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_autoreject import read_cleaned_epochs
from bids_autoreject.averaging.choosing import Chooser, Queries, selects
from bids_autoreject.derivatives.store import Store
from bids_autoreject.options.query import QueryError, parse

from ..experiments import add_flanker
from ..helpers import read_tsv, results
from ..study import scores_of, study_file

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


def test_averages_contrasts_and_scores_are_those_of_mnes_selection(study):
    before = results(study.out)
    study.command("--config", study_file(study, STUDY), level="group")
    scores = scores_of(study).set_index(["participant_id", "condition"])
    waves = []
    for person in ("01", "02", "03"):
        epochs = read_cleaned_epochs(study.out, person, task="x")
        epochs = epochs["response_time < 0.6 and status != 'flagged'"]
        quick, slow = epochs["response_time < 0.5"], epochs["response_time >= 0.5"]
        waves.append(quick.get_data().mean(axis=0) - slow.get_data().mean(axis=0))
        own = mne.read_evokeds(next(study.out.glob(f"sub-{person}/*/*task-x*_ave.fif")), "speed")
        np.testing.assert_allclose(own.data, waves[-1], atol=1e-10)
        for name, chosen in (("quick", quick), ("hand/left", epochs["hand/left"])):
            row = scores.loc[f"sub-{person}", name]
            expected = chosen.copy().crop(0.2, 0.4).get_data("Cz", units="uV").mean()
            assert (row.value, row.trials) == (pytest.approx(expected, abs=1e-4), len(chosen))
    grand = mne.read_evokeds(next(study.out.glob("task-x*_ave.fif")), "speed")
    np.testing.assert_allclose(grand.data, np.mean(waves, axis=0), atol=1e-10)
    assert scores_of(study, "trial_scores").response_time.max() < 0.6
    assert "Only the trials with response" in (study.out / "logs/CITATION.md").read_text()
    assert "7 already complete" in study.run("--config", study.out / "logs/sub-01/settings.toml")

    study.run(level="group")
    after = results(study.out)
    assert {name for name in before if before[name] != after[name]} == set()


def test_min_trials_counts_what_where_leaves(study):
    def included(where, least):
        study.run("--config", study_file(study, where), "--min-trials", least, level="group")
        return (study.out / "task-x_desc-autoreject_ave.fif").exists()

    assert included("", 10)
    assert not included('[task.x]\nwhere = "response_time < 0.5"', 10)
    assert included("[task.x]\nwhere = \"trial_type != 'hand/right'\"", 10)


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("respons_time < 1", "Did you mean response_time?"),
        ("response_time == 'slow'", "response_time holds numbers"),
        ("status > 1", "status holds text"),
        ("trial_type == left", "Put text in quotes"),
        ("response_time = 1", "'=', character 15. To compare, write =="),
    ],
)
def test_a_mistake_is_refused_with_its_place(study, query, words):
    path = study_file(study, f'[task.x.subsets]\nmine = "{query}"')
    said = study.run("--config", path, level="group", code=64)
    assert words in said
    assert f"{path}, line 2" in said


def test_a_subset_that_selects_nothing_is_a_warning(study):
    path = study_file(study, '[task.x.subsets]\nnever = "response_time > 9"')
    said = study.run("--config", path, level="group")
    assert "warning: The subset never of task x selects no trial" in said


def test_the_rows_of_an_earlier_release_are_linked_from_its_trials_table(ds):
    add_flanker(ds)
    linked = ds.clean().trials
    unlinked = "from bids_autoreject.pipeline import load; load.with_links = lambda plan, _: plan"
    single = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # or else the worker is no fork
    ds.command("--overwrite", before=unlinked, env=single)
    out = ds.result()
    assert "next_response" not in out.trials
    (run,) = Store(ds.out, "1").finished()
    object.__setattr__(run, "format_version", 3)
    rows = read_tsv(out.file("autoreject_events.tsv")).fillna("n/a").astype(str).to_dict("records")
    subsets = {"slips": "next_response == 'error'", "left": "previous_side == 'left'"}
    _, masks = Chooser(Queries(None, subsets), [run]).masks(run, rows)
    for name, text in subsets.items():
        assert masks[name].any()
        np.testing.assert_array_equal(masks[name], linked.eval(text))

"""No command loses a manual decision, unless it withdraws it."""

import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_autoreject.pipeline.manual.corrections import Correction, combined

from ..helpers import cli, make_raw, results, tsv

FIRST, SECOND = "sub-01_task-x", "sub-02_task-x"


@pytest.fixture
def study(ds):
    for seed, stem in enumerate((FIRST, SECOND)):
        ds.add(make_raw(seed), stem)
    ds.run()
    return ds


def table(ds, name, *rows):
    path = ds.out.with_name("tables") / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(tsv("recording trial channel decision", rows))
    return path


def rejecting(ds, stem, trial):
    return table(ds, f"{stem}_{trial}.tsv", (stem, trial, "n/a", "reject"))


def rejected(ds, stem):
    trials = ds.result(stem).trials
    return set(trials.trial[trials.status_description.fillna("").str.contains("rejected manually")])


def test_a_table_adds_to_earlier_decisions_and_touches_no_other_recording(study):
    study.run("--corrections", rejecting(study, FIRST, 3))
    assert "1 already complete" in study.run("--corrections", rejecting(study, SECOND, 5))
    assert "stay: trial 3 reject" in study.run("--corrections", rejecting(study, FIRST, 7))
    shutil.rmtree(study.out.with_name("tables"))
    assert "2 already complete" in study.run()
    assert "stay: trial 5 reject" in study.run("--overwrite", "--tmax", 0.4)
    assert (rejected(study, FIRST), rejected(study, SECOND)) == ({3, 7}, {5})
    again, saved = study.out.with_name("again"), study.out / "logs/sub-01/settings.toml"
    assert cli(study.root, again, "participant", "--config", saved)[0] == 0
    assert results(again).items() >= {i for i in results(study.out).items() if "sub-01" in i[0]}


def test_tables_and_folders_combine_and_may_stand_before_the_dataset(study):
    first, second = rejecting(study, FIRST, 3), rejecting(study, SECOND, 5)
    words = ["--corrections", first, "--corrections", second, study.root, study.out, "participant"]
    assert cli(*words)[0] == 0
    table(study, "more.txt", (FIRST, 3, "n/a", "reject"), (FIRST, 4, "n/a", "reject"))
    first.with_name("._more.tsv").write_bytes(b"\0\5")
    first.with_name("late.xlsx").touch()
    assert "did not read late.xlsx" in study.command("--corrections", first.parent)
    assert (rejected(study, FIRST), rejected(study, SECOND)) == ({3, 4}, {5})
    table(study, "z.tsv", (SECOND, 5, "n/a", "keep"))
    text = study.run("--corrections", first.parent, code=64)
    assert f"z.tsv, line 2: this contradicts {second}, line 2" in text
    (empty := first.with_name("empty")).mkdir()
    assert "holds no .tsv" in study.run("--corrections", empty, code=64)


def test_a_decision_is_changed_or_withdrawn_on_request(study):
    untouched = results(study.out)
    rows = [(FIRST, trial, "n/a", "reject") for trial in (3, 4, 5)]
    study.run("--corrections", table(study, "a.tsv", *rows, (FIRST, "n/a", "Cz", "bad")))
    change = table(study, "b.tsv", (FIRST, 3, "n/a", "withdraw"), (FIRST, 4, "n/a", "keep"))
    study.run("--corrections", change)
    assert rejected(study, FIRST) == {5}
    assert "2 already complete" in study.run("--corrections", change)
    study.run("--corrections", table(study, "c.tsv", (FIRST, "n/a", "n/a", "withdraw")))
    assert results(study.out) == untouched
    assert not list(study.out.rglob("corrections.tsv"))


@pytest.mark.parametrize("options", [("--conditions", "b"), ("--fixed-length", 2)])
def test_a_decision_that_does_not_fit_other_options_waits_for_the_former_ones(study, options):
    study.run("--corrections", rejecting(study, FIRST, 3))
    assert "warning: The earlier manual decision 'trial 3 reject'" in study.run(
        "--overwrite", *options
    )
    assert study.result(FIRST).info["Corrections"] == []
    study.run("--overwrite")
    assert rejected(study, FIRST) == {3}


def test_a_waiting_decision_can_be_withdrawn(study):
    study.run("--corrections", rejecting(study, FIRST, 3))
    study.run("--overwrite", "--fixed-length", 2)
    path = table(study, "a.tsv", (FIRST, 3, "n/a", "withdraw"))
    assert "not applied" not in study.run("--fixed-length", 2, "--corrections", path)
    assert not list(study.out.rglob("corrections.tsv"))


def test_a_decision_on_a_cell_waits_while_its_channel_is_marked_bad(study):
    study.run("--corrections", table(study, "a.tsv", (FIRST, 3, "Cz", "bad")))
    marks = study.write(f"sub-01/eeg/{FIRST}_channels.tsv", tsv("name status", [("Cz", "bad")]))
    assert "'trial 3 Cz bad' is not applied" in study.run()
    assert study.result(FIRST).info["Corrections"] == []
    marks.unlink()
    study.run()
    assert study.result(FIRST).cell(3, "Cz") == ("repaired", "manual")


def test_decisions_outlive_their_result_also_where_only_its_sidecar_had_them(study):
    study.run("--corrections", rejecting(study, FIRST, 3))
    shutil.rmtree(study.out / "logs")
    study.run("--overwrite", "--h-freq", 90, code=65)
    assert not results(study.out)
    study.run()
    assert rejected(study, FIRST) == {3}


def test_a_refused_table_is_not_saved(study):
    study.run("--corrections", rejecting(study, FIRST, 99), code=64)
    assert "2 already complete" in study.run()


@pytest.mark.parametrize("corrected", [1, 2])
def test_a_fit_is_not_made_again_without_a_run_that_is_not_downloaded(ds, corrected):
    path, _ = (ds.add(make_raw(run), f"{FIRST}_run-{run}") for run in (1, 2))
    ds.run()
    before = results(ds.out)
    path.unlink()
    path.symlink_to("nowhere")
    text = ds.run("--corrections", rejecting(ds, f"{FIRST}_run-{corrected}", 3), code=65)
    assert "datalad get" in text
    assert results(ds.out) == before


@given(
    st.lists(st.dictionaries(st.integers(1, 6), st.sampled_from(["keep", "reject", "withdraw"])))
)
def test_the_last_word_on_each_trial_holds(tables):
    decisions, last_words = [], {}
    for words in tables:
        decisions = combined(decisions, [Correction(n, None, word) for n, word in words.items()])
        last_words |= words
    expected = sorted(item for item in last_words.items() if item[1] != "withdraw")
    assert [(line.trial, line.decision) for line in decisions] == expected

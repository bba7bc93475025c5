"""Random histories of a study. Its tables are those of an empty folder, or a warning says why."""

import itertools
import random
import shutil

import pytest

from ..helpers import NAMES, cli, make_raw, read_tsv, tsv
from ..study import CONDITIONS, at_file, events, study_file

STUDY = """
corrections = "manual"
method = "global"
nprocs = 1
min_trials = 3
scores.size = { channels = "Fz", window = [0.2, 0.4] }
"""


class History:
    """Each public method is something that happens to a study."""

    def __init__(self, ds, seed):
        self.ds, self.random, self.numbers = ds, random.Random(seed), itertools.count(1)
        self.manual = ds.root.parent / "manual"
        self.manual.mkdir()
        (self.manual / "none.tsv").write_text(tsv("recording trial decision", []))
        self.options = "--config", study_file(ds, STUDY)

    def _add(self, person):
        stem = f"{person}_task-x_run-{(number := next(self.numbers))}"
        self.ds.add(make_raw(number, NAMES[:8]), stem, events=events())

    def _runs(self):
        return sorted(path.name.removesuffix("_eeg.fif") for path in self.ds.root.rglob("*.fif"))

    def _move(self, old, new):
        """Give the files that begin with ``old`` another beginning, or with None delete them."""
        for table in self.manual.glob(f"{old}_*"):
            table.unlink()
        for path in list(self.ds.root.glob(f"sub-*/eeg/{old}_*")):
            if new:
                name = path.name.replace(old, new)
                self.ds.write(f"{name.partition('_')[0]}/eeg/{name}", path.read_bytes())
            path.unlink()
            if not any(path.parent.iterdir()):
                shutil.rmtree(path.parents[1])

    def add_person(self):
        self._add(f"sub-{next(self.numbers):02}")

    def add_run(self):
        self._add(self.random.choice(self._runs())[:6])

    def remove(self):
        run = self.random.choice(self._runs())
        name = self.random.choice([run, run[:6]])
        if any(not other.startswith(name) for other in self._runs()):
            self._move(name, None)

    def rename_person(self):
        self._move(self.random.choice(self._runs())[:6], f"sub-{next(self.numbers):02}")

    def renumber_run(self):
        run = self.random.choice(self._runs())
        self._move(run, f"{run.rpartition('-')[0]}-{next(self.numbers)}")

    def correct_events(self):
        run = self.random.choice(self._runs())
        self.ds.write(f"{run[:6]}/eeg/{run}_events.tsv", events(self.random.sample(CONDITIONS, 3)))

    def correct_trial(self):
        run, trial = self.random.choice(self._runs()), self.random.randint(1, 30)
        table = tsv("recording trial decision", [[run, trial, "reject"]])
        (self.manual / f"{run}_{trial}.tsv").write_text(table)

    def kill(self):
        ending = self.random.choice(["_epo.fif", "_epo.json", "_ave.fif", ".html"])
        before = at_file(ending, "os.kill(main, 9); os._exit(1)")
        self.ds.command(*self.options, "--overwrite", before=before, code=-9)

    def rerun(self):
        self.ds.run(*self.options)


def by_person(out):
    rows = {}
    for path in (out / "scores.tsv", out / "trial_scores.tsv", out / "participants.tsv"):
        for line in path.read_text().splitlines()[1:] if path.exists() else ():
            rows.setdefault(line.partition("\t")[0], []).append(line)
    return rows


@pytest.mark.parametrize("seed", range(4))
def test_the_tables_are_those_of_an_empty_folder_or_a_warning_names_who_differs(ds, tmp_path, seed):
    history = History(ds, seed)
    for happening in (history.add_person, history.add_person, history.add_run, history.rerun):
        happening()
    names = [name for name in vars(History) if not name.startswith("_")] + ["rerun"] * 2
    for index, name in enumerate(history.random.sample(names, len(names))):
        getattr(history, name)()
        said = ds.run(*history.options, level="group")
        fresh = tmp_path / f"fresh-{index}"
        for level in ("participant", "group"):
            assert cli(ds.root, fresh, level, *history.options)[0] == 0
        ours, expected = by_person(ds.out), by_person(fresh)
        warnings = "".join(line for line in said.splitlines() if line.startswith("warning"))
        for person in ours.keys() | expected.keys():
            assert ours.get(person) == expected.get(person) or person in warnings, (name, said)
        if name == "rerun":  # only what the dataset no longer has may still show
            current = read_tsv(ds.out / "scores.tsv"), read_tsv(fresh / "scores.tsv")
            assert current[0].equals(current[1])
            assert not list(ds.out.glob("logs/.staging*"))

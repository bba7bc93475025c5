"""Made-up experiments whose rows have known roles."""

import numpy as np

from .helpers import make_raw, tsv


def flanker_rows(seed=0, n_trials=60, names=("fix", "same", "other", "hit", "slip")):
    """A fixation, a stimulus, and mostly a response. Columns: onset, trial_type, side."""
    rng, rows, time = np.random.default_rng(seed), [], 2.0
    fixation, *stimuli, correct, error = names
    for trial in range(n_trials):
        rows.append((time, fixation, "n/a"))
        rows.append((time + 0.5, rng.choice(stimuli), rng.choice(["left", "right"])))
        if trial % 10 != 9:
            response = error if trial % 4 == 0 else correct
            rows.append((time + 0.75 + rng.lognormal(-1.8, 0.6), response, "n/a"))
        time += rng.uniform(2.2, 2.6)
    return [(round(onset, 2), *rest) for onset, *rest in rows]


def add_flanker(ds, person=1, **details):
    """Errors are followed by a negativity of 15 µV at 60 ms."""
    names = details.pop("names", ("fixation", "congruent", "incongruent", "correct", "error"))
    rows = flanker_rows(person, names=names, **details)
    raw = make_raw(person, seconds=int(rows[-1][0]) + 4)
    for onset in (onset for onset, name, _ in rows if name == names[-1]):
        raw._data -= 15e-6 * np.exp(-(((raw.times - onset - 0.06) / 0.05) ** 2))
    table = tsv("onset duration trial_type side", [(t, 0, *rest) for t, *rest in rows])
    return ds.add(raw, f"sub-{person}_task-flanker", events=table), rows

"""A small cleaned study, of which each test gets a copy."""

import shutil

import numpy as np
import pandas as pd

from .helpers import NAMES, ONSETS, Dataset, add_movement, make_raw, tsv

CONDITIONS = ["hand/left", "hand/right", "foot/left"]
CLEANING = ("--tmin", "-0.3", "--tmax", "0.7")


def events(conditions=CONDITIONS):
    rows = [(t, 0, conditions[i % len(conditions)], 0.4 + i / 100) for i, t in enumerate(ONSETS)]
    return tsv("onset duration trial_type response_time", rows)


def responding(seed):
    """A recording in which hand/left has a wave of 20 µV at 0.3 s, on every channel."""
    raw = make_raw(seed)
    for onset in ONSETS[::3]:
        raw._data += 2e-5 * np.exp(-(((raw.times - onset - 0.3) / 0.08) ** 2))
    return raw


def cleaned_study(folder):
    """Three participants with two runs of task x. The third moves in 12 of 20 hand/right trials."""
    ds = Dataset(folder)
    for person in (1, 2, 3):
        for run in (1, 2):
            raw = responding(10 * person + run)
            for onset in ONSETS[1:18:3] if person == 3 else ():
                add_movement(raw, onset + 0.1)
            ds.add(raw, f"sub-0{person}_task-x_run-{run}", events=events())
    ds.add(make_raw(names=NAMES[:12]), "sub-01_task-y")
    ds.run(*CLEANING)
    return ds


def copy_of(ds, folder):
    for part in (ds.root, ds.out):
        shutil.copytree(part, folder / part.name)
    return Dataset(folder)


def study_file(ds, text):
    path = ds.root.parent / "study.toml"
    path.write_text(text)
    return path


def scores_of(ds, name="scores"):
    """As anyone would open it, with no options."""
    return pd.read_csv(ds.out / f"{name}.tsv", sep="\t")


def at_file(ending, action):
    """Python that does ``action`` once, just before a file gets a name that ends so."""
    return f"""
        import os, subprocess, sys
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or else the worker is no fork, and misses this
        main, done = os.getpid(), []
        def watch(event, arguments):
            if event == "os.rename" and str(arguments[1]).endswith({ending!r}) and not done:
                done.append(True)
                exec({action!r})
        sys.addaudithook(watch)
    """

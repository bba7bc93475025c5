"""Each stage up to measure is a function of values, and needs no output folder."""

import dataclasses

import numpy as np
import pytest

from bids_autoreject.core.arrays import ONE_THREAD
from bids_autoreject.dataset.design.task import Designs
from bids_autoreject.dataset.layout import Participant
from bids_autoreject.dataset.workspace import Workspace
from bids_autoreject.formats.scratch import Scratch
from bids_autoreject.options.settings import Settings
from bids_autoreject.pipeline.apply import apply
from bids_autoreject.pipeline.decide import decide
from bids_autoreject.pipeline.load import Request, load, plan
from bids_autoreject.pipeline.manual.corrections import Correction
from bids_autoreject.quality.measures import measure
from bids_autoreject.quality.subtracted import Subtracted

from ..helpers import NAMES, add_movement, add_pop, make_raw

RUN, CZ = "sub-01_task-x_eeg", NAMES.index("Cz")


def never(label, error):
    raise error


@pytest.fixture
def settings(ds):
    ds.add(add_movement(add_pop(make_raw(), "Cz", 5.1), 9.1))
    return Settings(ds.root, ds.out)


@pytest.fixture
def run(settings):
    participant = Participant(settings.bids_dir, "01")
    request = Request(settings, participant, Designs(settings), {})
    return load(
        plan(participant.recordings[0], request),
        settings,
        Workspace(1, Scratch(settings.output_dir)),
    )


def test_deciding_changes_no_sample_and_apply_makes_no_copy(run, settings):
    as_loaded, buffer = run.epochs.get_data(), run.epochs._data
    decisions = decide({RUN: run}, {RUN: Subtracted()}, settings, {}, ONE_THREAD, never)[RUN]
    measures = measure({RUN: (run.plan, decisions)}, {RUN: (run.spread, None)})[RUN]
    assert (measures.statuses[4], measures.statuses[8]) == ("repaired", "rejected")
    np.testing.assert_array_equal(buffer, as_loaded)
    cleaned, kept = (
        apply(run, Subtracted(), decisions, settings, 1).epochs._data,
        ~decisions.dropped,
    )
    assert len(cleaned) == 29
    assert np.shares_memory(cleaned, buffer)
    changed = (cleaned != as_loaded[kept]).any(axis=-1)
    np.testing.assert_array_equal(changed, decisions.cells.repaired[kept])
    assert not settings.output_dir.exists()


def test_values_are_frozen_and_corrections_give_new_ones(run, settings):
    notices = run.plan.notices
    first = decide({RUN: run}, {RUN: Subtracted()}, settings, {}, ONE_THREAD, never)[RUN]
    wishes = [Correction(5, "Cz", "good", ""), Correction(9, None, "keep", "")]
    second = decide({RUN: run}, {RUN: Subtracted()}, settings, {RUN: wishes}, ONE_THREAD, never)[
        RUN
    ]
    assert (first.bad[4, CZ], first.dropped[8]) == (True, True)
    assert (second.bad[4, CZ], second.dropped[8]) == (False, False)
    assert run.plan.notices == notices
    for value in (run.plan, run, first):
        with pytest.raises(dataclasses.FrozenInstanceError):
            value.notices = ()
    with pytest.raises(ValueError, match="read-only"):
        first.cells.repaired[0, 0] = True

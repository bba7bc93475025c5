"""Dataclasses come back from JSON as they went, and damage is told from a value."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_autoreject.formats.records import DamagedRecordError, decoded, encoded
from bids_autoreject.results.parts import Precision, Summary, TypeSummary

NAMES = st.text(max_size=5)
ERRORS = st.none() | st.floats(0, 1)
TALLIES = st.dictionaries(NAMES, st.integers(0, 99), max_size=2)
TYPES = st.builds(TypeSummary, st.dictionaries(NAMES, NAMES, max_size=2), st.none() | st.just(0))
PRECISIONS = st.builds(Precision, st.just(9), ERRORS, st.just(7), ERRORS, ERRORS)
SUMMARIES = st.builds(
    Summary,
    TALLIES,
    st.dictionaries(NAMES, TALLIES, max_size=2),
    st.dictionaries(NAMES, TYPES, max_size=2),
    st.dictionaries(NAMES, st.dictionaries(NAMES, PRECISIONS, max_size=2), max_size=2),
    st.sampled_from([None, (), (("Cz", "Pz"),)]),
)


@given(SUMMARIES)
def test_a_record_survives_json(summary):
    assert decoded(Summary, json.loads(json.dumps(encoded(summary)))) == summary


def test_the_keys_are_the_documented_ones():
    keys = ["TrialsBefore", "SMEBefore", "TrialsAfter", "SMEAfter", "SMEMedian"]
    assert list(encoded(Precision(9, None, 7, 1.0, None))) == keys
    assert encoded(TypeSummary(examined=0)) == {"Examined": 0}


@pytest.mark.parametrize("damage", [{"Trials": []}, {"Trials": {"good": "3"}}, {"Bridged": 1}, {}])
def test_a_wrong_type_or_a_missing_key_is_damage(damage):
    with pytest.raises(DamagedRecordError):
        decoded(Summary, {"Conditions": {}, "ChannelTypes": {}, "Precision": {}} | damage)

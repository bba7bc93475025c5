"""What the preset takes a task for, and how long its trials are.

The task's name and its conditions count, by whole words. A description counts only by a phrase that
leaves no doubt, and not if the events are those of an ordinary evoked response.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...core.arrays import Floats
from .design import Design, is_rest
from .events import Event
from .kinds import STORED, TRIALS
from .length import Length, tenths, without_answers
from .rhythm import gaps, steadiness, usual_gap
from .roles import PHASE, RESPONSE, STIMULUS, Role, in_order, reaction_times
from .sifting import words

_BRIEF_SECONDS, _LASTING_SECONDS = 1.0, 2.0
_MOST_BY_PACE, _USUAL_IN_POWER, _MOST_IN_POWER, _MOST_SECONDS = 3.0, 4.0, 8.0, 30.0
_QUICK_ANSWER, _AFTER_THE_ANSWER = 1.5, 0.2
_FASTEST_RATE = 100


@dataclass(frozen=True)
class _Words:
    """The words for a kind of experiment: in a name, and the fewer that count in a description."""

    in_names: str
    in_text: str = r"\b\B"  # which matches nothing

    def search(self, names: str, text: str = "") -> str | None:
        found = re.search(rf"\b(?:{self.in_names})\b", names)
        found = found or re.search(rf"\b(?:{self.in_text})\b", text)
        return found[0] if found else None


_SLEEP = r"a?sleep(?:ing)?(?! ?(?:depriv|restrict|loss))|naps?|overnight|psg|polysomno\w*|n?rem"
_FITS = r"seizures?|(?:inter|pre)? ?ictal|coma|ana?esthe\w*|sedation|icu|neonat\w*"
_SCORED = _Words(
    rf"{_SLEEP}|night|{_FITS}|epilep\w*|clinical",
    r"sleep (?:stag|scor|record|stud|eeg)\w*|during sleep|(?:night|period) of sleep|naps?|"
    rf"overnight|psg|polysomno\w*|{_FITS}",
)
_GAIT = _Words(r"gait|(?:left|right) (?:step|stride)|heel ?strike|toe ?off")
_TAGGING = r"ss[vas]e[pf]s?|assr|steady ?state|frequency ?tagg\w*"
_STEADY_STATE = _Words(rf"{_TAGGING}|flicker\w*", _TAGGING)
_IN_POWER = _Words(
    r"imagery|imagin\w*|mi|motor|motion|movements?|grasp\w*|reach(?:ing)?|gait|walk(?:ing)?|smr|"
    r"erds?|(?:visual ?)?working ?memory|retention|sternberg|arithmetic|heel ?strike",
    r"(?:motor|mental) imagery|imagin(?:e[ds]?|ing)|working memory|sensorimotor rhythms?",
)
_BRIEF = _Words(
    r"(?:auditory|visual)?odd ?ball|p ?3(?:00|[ab])?|n ?(?:170|400|2 ?pc)|mmn|mismatch|erps?|"
    r"evoked|[va]eps?|flankers?|go ?no ?go|stroop|rsvp|gambling|reinforcement|reward"
)
_PULSES = r"(?:median|tibial) ?nerve|ccep|spes|ssep|abr"
_QUICK = _Words(
    rf"{_PULSES}|s?seps?|brain ?stem|tms\w*|electrical ?stim\w*|spes\w*",
    rf"{_PULSES}|brain ?stem responses?|tms (?:eeg|pulses?|evoked)|single pulse",
)


@dataclass(frozen=True)
class Paradigm:
    """What a task is. Each text is the word that shows it."""

    length: Length | None
    """The end of its trials, if it has trials."""
    is_in_power: bool
    scored: str | None
    """The word that names a night of sleep or a clinical recording, which is read as it is."""
    steady_state: str | None
    quick: str | None
    """The word that names a response within milliseconds, which lies far above 40 Hz."""


def _lags(runs: Sequence[list[Event]], roles: Mapping[str, Role], role: str) -> Iterator[float]:
    """The seconds from each stimulus to the first row of a ``role`` before the next stimulus."""
    for rows in runs:
        onset = None
        for row in in_order(rows):
            found = roles[row.condition].role if row.condition in roles else STIMULUS
            if found == STIMULUS:
                onset = row.onset
            elif found == role and onset is not None:
                yield row.onset - onset
                onset = None


def _usual(values: Floats, n_trials: int, quantile: float) -> float:
    """A quantile of what at least a quarter of the trials have; else 0."""
    values = values[np.isfinite(values)]
    return float(np.quantile(values, quantile)) if len(values) > n_trials / 4 else 0


def _cycle(runs: Sequence[list[Event]]) -> float:
    """The seconds after which the commonest kind recurs, if it takes turns with others."""
    rows = in_order(max(runs, key=len))
    names = [row.condition for row in rows]
    commonest = Counter(names).most_common(1)[0][0] if names else ""
    own = [row for row in rows if row.condition == commonest]
    is_cyclic = steadiness(own) > 0.7 and usual_gap(own) > 1.5 * usual_gap(rows)
    repeats = sum(a == b == commonest for a, b in pairwise(names))
    return usual_gap(own) if is_cyclic and repeats < 0.1 * len(own) else 0


@dataclass(frozen=True)
class _Timing:
    """The seconds that a task's trials take. What they do not have is 0."""

    pace: float
    duration: float
    answer: float
    next_phase: float
    cycle: float

    @classmethod
    def of(cls, design: Design, trials: Sequence[list[Event]]) -> "_Timing":
        between = np.concatenate([np.empty(0), *(gaps(without_answers(run)) for run in trials)])
        pace = float(np.quantile(between, 0.75)) if len(between) else math.inf
        rows = [row for run in trials for row in run]
        durations = np.array([row.duration for row in rows])
        # A duration that runs on over the next trials is in another unit, or means something else.
        durations = durations[(durations > 0.1) & (durations <= 1.5 * pace)]
        answers, phases = (
            np.array(list(_lags(design.sample, design.roles, role))) for role in (RESPONSE, PHASE)
        )
        stated = reaction_times(rows)
        answer = _usual(answers, len(rows), 0.75) or _usual(stated[stated < pace], len(rows), 0.75)
        cycle = _cycle(trials) if rows and pace < _BRIEF_SECONDS else 0
        duration, next_phase = (_usual(times, len(rows), 0.5) for times in (durations, phases))
        return cls(pace, duration, answer, next_phase, cycle)

    @property
    def is_evoked(self) -> bool:
        """Whether the trials are over too soon for an effect that lasts."""
        is_quick = self.pace < _MOST_BY_PACE or 0 < self.answer < _QUICK_ANSWER
        return is_quick and self.duration < _LASTING_SECONDS


def _length(timing: _Timing, brief: str | None, lasting: str | None) -> Length:
    pace, duration, answer = timing.pace, timing.duration, timing.answer
    coming = (
        f"its trials come about every {pace:.2g} s" if pace < math.inf else "its trials are rare"
    )
    if brief:
        return Length(_BRIEF_SECONDS, f'"{brief}" names a response that is over within a second')
    if duration >= _LASTING_SECONDS:
        in_power = bool(lasting) or duration >= _USUAL_IN_POWER
        why = f"its trials last {duration:.3g} s"
        return Length(tenths(min(duration, _MOST_SECONDS)), why, in_power=in_power)
    if lasting:
        tmax = min(max(pace, _LASTING_SECONDS), max(_USUAL_IN_POWER, 0.6 * pace), _MOST_IN_POWER)
        if _LASTING_SECONDS <= timing.next_phase <= _MOST_SECONDS:
            tmax, coming = (
                timing.next_phase,
                f"the next phase comes after {timing.next_phase:.2g} s",
            )
        return Length(
            tenths(tmax), f'"{lasting}" names an effect that lasts, and {coming}', in_power=True
        )
    if answer:
        tmax = min(max(answer + _AFTER_THE_ANSWER, duration, _BRIEF_SECONDS), _MOST_SECONDS)
        return Length(tenths(tmax), f"most responses come within {answer:.2g} s")
    if _MOST_BY_PACE < timing.next_phase <= _MOST_IN_POWER:
        return Length(
            tenths(timing.next_phase), f"the next phase comes after {timing.next_phase:.2g} s"
        )
    if _BRIEF_SECONDS < timing.cycle <= _LASTING_SECONDS:
        return Length(math.ceil(10 * timing.cycle) / 10, f"a cycle takes {timing.cycle:.2g} s")
    if (by_pace := min(pace, _MOST_BY_PACE)) >= max(duration, _BRIEF_SECONDS):
        return Length(tenths(by_pace), coming)
    if duration > _BRIEF_SECONDS:
        return Length(tenths(duration), f"its trials last {duration:.3g} s")
    return Length(_BRIEF_SECONDS, f"{coming}, and late responses take a second")


def paradigm_of(design: Design, task: str, trials: Sequence[list[Event]]) -> Paradigm:
    """Judge a task, of which some runs have these ``trials`` to be cut."""
    name, text = design.wording.of_name, design.wording.of_description
    counts = Counter(row.condition for rows in trials for row in rows)
    # A code's short meaning stands for its name. A longer one is free text.
    meanings = {n: words(design.levels.get(n, "")) for n in counts}
    each = [
        f"{words(n)} {meanings[n] * (meanings[n].count(' ') < 4)}" for n, _ in counts.most_common()
    ]
    conditions = " | ".join(each) if design.kind == TRIALS else design.wording.of_conditions
    rates = [f"{rate:g} hz" for rate in design.wording.rates if rate <= _FASTEST_RATE]
    if design.kind != TRIALS:
        names, text = f"{name} | {conditions}", "" if is_rest(task) else text
        steady = _STEADY_STATE.search(names, text) or next(iter(rates), None)
        quick = _QUICK.search(name, text)
        return Paradigm(None, design.kind != STORED, _SCORED.search(names, text), steady, quick)
    timing = _Timing.of(design, trials)
    # A task with a few pulses among its trials is not one of stimulation, and Sep may be a month.
    quick = _QUICK.search(" | ".join([name, *(c for c in each[:1] if c.strip() != "sep")]), text)
    steady = _STEADY_STATE.search(name)
    lasting = _IN_POWER.search(name) or _GAIT.search(conditions)
    brief = None if lasting else _BRIEF.search(name) or quick
    if not timing.is_evoked:
        steady = steady or _STEADY_STATE.search(conditions, text) or next(iter(rates), None)
        lasting = lasting or _IN_POWER.search(conditions, text)
    length = _length(timing, brief, steady or lasting)
    return Paradigm(length, length.in_power, _SCORED.search(name), steady, quick)

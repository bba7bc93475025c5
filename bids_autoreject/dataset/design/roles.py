"""What each kind of row is to the experiment: a stimulus, a response, a phase or a mark.

Timing decides, and a name or its ``Levels`` only settles what the timing allows. A kind stays a
stimulus unless something shows otherwise, as cutting a row too many loses nothing.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from ...core.arrays import Bools, Floats
from ...formats.tables import MISSING, to_number
from .events import Event
from .sifting import words

STIMULUS, RESPONSE, PHASE, MARK = "stimulus", "response", "phase", "mark"

_MOST_ROWS, _MOST_KINDS = 20_000, 300
_LEAST_ROWS, _LEAST_FOR_A_SHAPE = 5, 20
_SECOND_CODE_SECONDS = 0.11
_QUICKEST, _SLOWEST_UNNAMED, _SLOWEST = 0.1, 1.2, 10.0
_TYPE_COLUMNS = ("trial_type", "type", "event_type")
_REACTION_TIME = re.compile(r"\brts?\b|(reaction|response|resp) ?(time|latency)")
_RESPONSE = re.compile(
    r"\b(resp|responses?|buttons?|btn|keys?|(key|button)?press(es|ed)?|clicks?|answers?|choice)\b"
    r"|^r \d+$"
)
_OUTCOME = re.compile(r"\b((in)?(correct|accurate)|errors?|wrong|hits?|false alarms?)\b")
_STIMULUS = re.compile(
    r"\b(stim|stimul(us|i|ation)|target|probe|cue|prompt|tone|sound|beep|word|face|picture|image"
    r"|standard|deviant|feedback|fb|screen|display|presentation|(no ?)?go)s?\b"
)
_PHASE = re.compile(
    r"\b(fix|fixation|fixcross|cross|blank|iti|isi|off|offset|end|stop|delay|baseline|ready"
    r"|trial (start|begin|onset)|(start|new) trial)\b"
)
_SECTION = "(block|run|session|experiment|exp|task|practice|tutorial|recording)"
_NOTE = re.compile(
    rf"\b(dropped|dropout|lost|status|instructions?|intro|comments?|notes?|annotation|pause|break"
    rf"|{_SECTION} ?(start|begin|end|stop)|(start|begin|end|stop|finish)\w* (of )?{_SECTION})\b"
    rf"|^{_SECTION} ?\d+$"
)


@dataclass(frozen=True)
class Role:
    """A kind of row's role, and the seconds by which it usually follows the row before it."""

    role: str
    lag: float | None = None
    is_doubtful: bool = False
    """Whether it is a stimulus only for want of evidence."""

    def __str__(self) -> str:
        doubt = "?" if self.is_doubtful else ""
        lag = "" if self.lag is None else f", {self.lag:.2g} s after the row before"
        return f"{self.role}{doubt}{lag}"


def _spread(lags: Floats) -> Floats:
    """The 10th, 50th and 90th percentile of some lags; NaN if there are none."""
    known = lags[np.isfinite(lags)]
    return np.quantile(known, [0.1, 0.5, 0.9]) if len(known) else np.full(3, np.nan)


def _is_fixed(lags: Floats) -> bool:
    """Whether lags differ by no more than a screen's frames and a slow recorder's samples do."""
    low, usual, high = _spread(lags)
    return bool(high - low <= 0.045 + 0.02 * usual)


def _varies_as_a_reaction_time(lags: Floats) -> bool:
    """Reaction times have a long tail, where a computer's jitter is as long on both sides."""
    low, usual, high = _spread(lags)
    return bool(_QUICKEST < low < 0.88 * usual and high - usual > 1.25 * (usual - low))


def reaction_times(rows: Sequence[Event]) -> Floats:
    """What a column says of each row's reaction time, in seconds; else NaN."""
    for column in rows[0].columns if rows else ():
        if _REACTION_TIME.search(words(column)):
            times = np.array([to_number(row.columns.get(column, MISSING)) for row in rows])
            times[~(times > 0)] = np.nan
            if np.isfinite(times).any():
                return times / 1000 if np.nanmedian(times) > 50 else times
    return np.full(len(rows), np.nan)


class _Sequence:
    """Some runs' rows in order of time, with the rows that are ``among`` them as neighbours."""

    def __init__(self, rows: Sequence[Event], runs: Floats) -> None:
        self.rows, self.runs = rows, runs
        self.names = np.array([row.condition for row in rows], object)
        self.onsets = np.array([row.onset for row in rows], float)
        gaps = np.where(np.diff(runs) == 0, np.diff(self.onsets), np.nan)
        self.before, self.after = np.append(np.nan, gaps), np.append(gaps, np.nan)

    def only(self, among: Bools) -> "_Sequence":
        return _Sequence(list(compress(self.rows, among)), self.runs[among])

    @cached_property
    def kinds(self) -> dict[str, Bools]:
        """The rows of each name. Very many names are items, of which the commonest will do."""
        names, codes, counts = np.unique(self.names, return_inverse=True, return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:_MOST_KINDS]
        return {names[code]: codes == code for code in commonest}

    def of(self, names: Sequence[str]) -> Bools:
        return np.asarray(np.any([self.runs < 0, *(self.kinds[name] for name in names)], axis=0))

    def repeats(self, rows: Bools) -> bool:
        """Whether these rows often follow each other, as no part of a trial does."""
        return bool(np.roll(rows, 1)[rows].mean() > 0.15)

    def takes_turns(self, rows: Bools) -> bool:
        """Whether these rows come in the place of others, as a deviant does in a train of tones."""
        pace = self.before[~rows & ~np.roll(rows, 1)]
        low, usual, _ = _spread(pace)
        own = np.array([_spread(lags[rows])[:2] for lags in (self.before, self.after)])
        is_alike = (own[:, 0] > 0.75 * low) & (np.abs(own[:, 1] - usual) < 0.25 * usual)
        return len(pace) > 2 * _LEAST_ROWS and bool(is_alike.all())

    def comes_by_chance(self, rows: Bools) -> bool:
        """Whether these rows fall anywhere between the others, or wholly outside of them."""
        times = self.onsets + 2 * np.ptp(self.onsets) * self.runs
        places = np.interp(times[rows], times[~rows], np.arange((~rows).sum()), np.nan, np.nan)
        low, _, high = _spread(places % 1)
        return bool(np.isnan(places).mean() > 0.9 or (low < 0.2 and high > 0.8))


def _marks(sequence: _Sequence, said: Mapping[str, str]) -> list[str]:
    """The kinds that come once in a run and stand apart, or that are notes and keep no pace."""
    pause = 2.5 * np.nanquantile(np.append(sequence.before, 0), 0.75)
    is_apart = ~(np.maximum(sequence.before, sequence.after) < pause)
    once = [
        name
        for name, rows in sequence.kinds.items()
        if rows.sum() == len(np.unique(sequence.runs[rows]))
    ]
    apart = [name for name in once if is_apart[sequence.kinds[name]].mean() > 0.5]
    # Where rare names also come amid the trials, they are items, and one may begin a block.
    are_items = (
        len(once) - len(apart) > 4 or sequence.of(once).mean() > 0.25 or len(sequence.kinds) > 40
    )
    notes = [
        name
        for name, rows in sequence.kinds.items()
        if _NOTE.search(said[name]) and not rows.all()
        if is_apart[rows].mean() > 0.5 or name in once or sequence.comes_by_chance(rows)
    ]
    return notes if are_items else [*notes, *apart]


def _responses(sequence: _Sequence, said: Mapping[str, str]) -> list[str]:
    """The kinds that follow another row by a reaction time."""
    stated, lags = reaction_times(sequence.rows), sequence.before
    is_stated = np.fmin(np.abs(lags - stated), np.abs(lags - np.roll(stated, 1))) < 0.02
    found, by_timing = [], []
    for name, rows in sequence.kinds.items():
        usual, text = _spread(lags[rows])[1], said[name]
        if not usual < _SLOWEST or (rows.sum() >= _LEAST_ROWS and _is_fixed(lags[rows])):
            continue
        is_shown = _STIMULUS.search(text)
        has_shape = rows.sum() >= _LEAST_FOR_A_SHAPE and _varies_as_a_reaction_time(lags[rows])
        if is_stated[rows].mean() > 0.7 and rows.sum() >= _LEAST_ROWS:
            found.append(name)
        elif sequence.takes_turns(rows) or np.roll(rows, 1)[rows].mean() > 0.5:
            continue
        elif _RESPONSE.search(text) and (has_shape or not is_shown):
            found.append(name)
        elif has_shape and not (is_shown or _PHASE.search(text) or sequence.repeats(rows)):
            by_timing += [name] if usual < _SLOWEST_UNNAMED or _OUTCOME.search(text) else []
    # What is answered is a stimulus, though its own wait may have a long tail too.
    is_answered = np.roll(sequence.of([*found, *by_timing]), -1)
    is_after_answer = np.roll(sequence.of(found), 1)
    found += [
        name
        for name in by_timing
        if (is_answered | is_after_answer)[sequence.kinds[name]].mean() < 0.5
    ]
    return [*found, *_other_buttons(sequence, said, found)] if found else []


def _other_buttons(sequence: _Sequence, said: Mapping[str, str], found: list[str]) -> Iterator[str]:
    """The kinds that come in the place of known responses, though too rarely to show a shape."""
    responses = sequence.of(found)
    answered = set(np.roll(sequence.names, 1)[responses]) - set(found)
    is_in_place = np.roll(sequence.of(list(answered & sequence.kinds.keys())), 1)
    low, _, high = _spread(sequence.before[responses])
    is_in_place &= (sequence.before > low / 2) & (sequence.before < 1.5 * high)
    for name, rows in sequence.kinds.items():
        is_fixed = rows.sum() >= _LEAST_ROWS and _is_fixed(sequence.before[rows])
        if name in answered or name in found or is_fixed or _STIMULUS.search(said[name]):
            continue
        if is_in_place[rows].mean() > 0.7 and not sequence.takes_turns(rows):
            yield name


def _second_codes(sequence: _Sequence, said: Mapping[str, str], responses: list[str]) -> list[str]:
    """The kinds that come at once after a response, or in bursts as the bits of a number do."""
    is_at_once = sequence.before < _SECOND_CODE_SECONDS
    is_after_response = np.roll(sequence.of(responses), 1)
    in_bursts = _spread(sequence.before)[1] < _SECOND_CODE_SECONDS / 3
    return [
        name
        for name, rows in sequence.kinds.items()
        if name not in responses and not _STIMULUS.search(said[name])
        if (is_at_once & (is_after_response | in_bursts))[rows].mean() > 0.85
    ]


def _is_tied(sequence: _Sequence, rows: Bools, others: Bools) -> bool:
    """Whether these rows come just before or just after those ``others``, by a fixed lag."""
    sides = (sequence.before, np.roll(others, 1)), (sequence.after, np.roll(others, -1))
    return any(
        beside[rows].mean() > 0.7 and _is_fixed(lags[rows & beside]) for lags, beside in sides
    )


def _phases(
    sequence: _Sequence, said: Mapping[str, str], answered: Collection[str]
) -> tuple[list[str], list[str]]:
    """The kinds that are the same step of every trial, and those that may be.

    ``sequence`` has no responses. A step is a phase if it is tied to kinds that tell trials apart.
    """
    counts = {name: int(rows.sum()) for name, rows in sequence.kinds.items()}
    least = max(2 * _LEAST_ROWS, 0.8 * max(counts.values()))
    steps = [n for n in counts if counts[n] >= least and not sequence.repeats(sequence.kinds[n])]
    varied = [name for name in counts if name not in steps]
    is_telling = len(varied) > 1 and sum(counts[name] for name in varied) >= least
    # Conditions that take turns in a fixed order are all as common, and all as far apart.
    low, _, high = _spread(sequence.before)
    found, undecided = [], []
    for name in steps:
        is_echo = _spread(sequence.before[sequence.kinds[name]])[2] < _SECOND_CODE_SECONDS
        if _PHASE.search(said[name]) or (is_echo and not is_telling and high > 1.5 * low):
            found.append(name)
        elif not (_STIMULUS.search(said[name]) or name in answered or high < 1.5 * low):
            undecided.append(name)
    for name in undecided * len(undecided) if is_telling else ():  # a tie may run through others
        anchors = sequence.of([*varied, *found])
        if name not in found and _is_tied(sequence, sequence.kinds[name], anchors):
            found.append(name)
    has_rivals = is_telling or len(steps) > len(found) + 1
    return found, [name for name in undecided if has_rivals and name not in found]


def _said_of(row: Event, levels: Mapping[str, str]) -> str:
    """The words for a row's kind. A long description may go on to tell of other rows."""
    name = re.sub(r"^Stimulus/(?=S *\d)", "", row.condition)  # BrainVision calls every code so
    texts = [name, *words(levels.get(row.condition, "")).split()[:4]]
    texts += [
        text for text in map(row.columns.get, _TYPE_COLUMNS) if text in ("Response", "response")
    ]
    return re.sub(r"(?<=[a-z])(?=\d)", " ", words(" ".join(texts)))


def find_roles(runs: Sequence[Sequence[Event]], levels: Mapping[str, str]) -> dict[str, Role]:
    """The role of each condition in some runs, whose times are in seconds."""
    ordered = [
        (number, row)
        for number, rows in enumerate(runs)
        for row in in_order(rows)[: _MOST_ROWS // len(runs)]
    ]
    if len({row.condition for _, row in ordered}) < 2:
        return {}
    whole = _Sequence([row for _, row in ordered], np.array([n for n, _ in ordered], float))
    examples = {row.condition: row for row in whole.rows}
    said = {name: _said_of(row, levels) for name, row in examples.items()}
    roles = dict.fromkeys(_marks(whole, said), MARK)

    def rest() -> _Sequence:
        return whole.only(np.array([name not in roles for name in whole.names]))

    doubtful: list[str] = []
    if (trials := rest()).rows:
        responses = _responses(trials, said)
        roles |= dict.fromkeys(_second_codes(trials, said, responses), PHASE)
        roles |= dict.fromkeys(responses, RESPONSE)
        is_answered = np.roll(trials.of(responses), -1)
        answered = [name for name, rows in trials.kinds.items() if is_answered[rows].mean() > 0.5]
        phases, doubtful = _phases(rest(), said, answered) if rest().rows else ([], [])
        roles |= dict.fromkeys(phases, PHASE)
    if len(rest().rows) < max(_LEAST_ROWS, len(whole.rows) / 20):  # then the others are the trials
        roles, trials = {}, whole
    lags = {name: _spread(trials.before[rows])[1] for name, rows in trials.kinds.items()}
    return {
        name: Role(
            roles.get(name, STIMULUS),
            round(float(lags[name]), 3) if np.isfinite(lags.get(name, np.nan)) else None,
            name in doubtful,
        )
        for name in dict.fromkeys(whole.names)
    }


def in_order(rows: Sequence[Event]) -> list[Event]:
    """The rows that have a time and a condition, by their time."""
    known = (row for row in rows if np.isfinite(row.onset) and row.condition != MISSING)
    return sorted(known, key=lambda row: row.onset)

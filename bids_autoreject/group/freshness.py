"""Whether each result is still that of the dataset and of the corrections, and is undamaged.

A result that is surely out of date is left out. One that may be stays in, with a warning.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import PurePosixPath

from ..dataset.design.task import Designs
from ..dataset.layout import Participant, Recording, listed_participants
from ..derivatives.folder import source_moved
from ..derivatives.integrity import verified
from ..derivatives.store import Store
from ..errors import AppError, Exit
from ..execution.job import Job
from ..execution.resume.fingerprints import (
    fingerprints_with,
    has_other_head_position,
    readings_of,
    source_files,
)
from ..execution.survey import Survey
from ..notices import listing, warn
from ..options.selection import Selection
from ..options.settings import Settings
from ..pipeline.manual.corrections import differ
from ..pipeline.manual.saved import saved_corrections, with_given
from ..pipeline.manual.tables import read_corrections
from ..results.names import FOR_EPOCHS
from ..results.parts import SourceFiles
from ..results.runs import GONE, STALE, Finished, by_participant

DOUBTFUL, UNCHECKED = "doubtful", "unchecked"
_CLEAN_AGAIN = "Run the participant level again."
_DECISIVE = ("_events.tsv", "_channels.tsv")


@dataclass(frozen=True)
class Flaw:
    """What speaks against using a result."""

    status: str
    """``stale`` or ``failed``, which leave it out; or ``doubtful`` or ``unchecked``."""
    message: str


_NOT_FETCHED = Flaw(UNCHECKED, "Not all of its files in the dataset are fetched.")


def _kinds(names: Sequence[str]) -> str:
    """List the kinds of these files, such as ``events.tsv``, so that runs share one message."""
    return listing(sorted({PurePosixPath(name).name.rpartition("_")[2] for name in names}))


def _of_files(then: SourceFiles, now: SourceFiles, *, has_moved: bool) -> Iterator[Flaw]:
    old = {**then.signal, **then.sidecars}
    new = {**now.signal, **now.sidecars}
    altered = [name for name in old.keys() & new.keys() if old[name] and new[name]]
    altered = [name for name in altered if old[name] != new[name]]
    sizes = [{name: (s or [0])[0] for name, s in files.signal.items()} for files in (then, now)]
    touched = [name for name in altered if name in sizes[0] and sizes[0][name] == sizes[1][name]]
    changed = [name for name in (*altered, *(old.keys() ^ new.keys())) if name not in touched]
    if decisive := [n for n in changed if n.endswith(_DECISIVE) or n in then.signal]:
        text = f"Its {_kinds(decisive)} has changed since it was cleaned, so it is left out."
        yield Flaw(STALE, f"{text} {_CLEAN_AGAIN}")
    if changed:
        yield Flaw(
            DOUBTFUL, f"Its {_kinds(changed)} has changed since it was cleaned. {_CLEAN_AGAIN}"
        )
    if touched and has_moved:
        yield Flaw(UNCHECKED, "The dataset is a copy, so its signal is known only by its size.")
    elif touched:
        text = "Its signal was written again since it was cleaned, and may have changed."
        yield Flaw(DOUBTFUL, f"{text} {_CLEAN_AGAIN}")
    if any(old.get(name) and not new[name] for name in new):
        yield _NOT_FETCHED


class DatasetCheck:
    """Holds one participant's results after another against BIDS_DIR."""

    def __init__(self, settings: Settings) -> None:
        self._root = settings.bids_dir
        self._output = settings.output_dir
        self._has_moved = source_moved(self._root, self._output)
        self._designs: dict[str, tuple[Settings, Designs]] = {}

    @cached_property
    def _listed(self) -> set[str]:
        return set(listed_participants(self._root))

    def flaws(self, participant: Participant, runs: Sequence[Finished]) -> dict[str, Flaw]:
        """The gravest flaw of each run that has one, by label."""
        existing = {recording.label: recording for recording in participant.recordings}
        surveys: dict[str, Survey] = {}
        found = {}
        for run in runs:
            if not (recording := existing.get(run.label)):
                found[run.label] = self._of_absent(participant)
            elif run.source_files:
                now = source_files(participant, recording, run.options)
                flaws = _of_files(run.source_files, now, has_moved=self._has_moved)
                if flaw := next(flaws, None):
                    found[run.label] = flaw
            elif flaw := self._by_fingerprint(run, recording, runs, surveys):
                found[run.label] = flaw
            if recording and has_other_head_position(run, participant, recording):
                text = "SSS gave it the head position of a run that is no longer the task's first."
                found.setdefault(run.label, Flaw(DOUBTFUL, f"{text} {_CLEAN_AGAIN}"))
        return found

    def _of_absent(self, participant: Participant) -> Flaw:
        if participant.recordings or participant.label not in self._listed:
            return Flaw(STALE, GONE)
        # A study that is larger than the disk has only some of its people there at a time.
        return Flaw(
            DOUBTFUL,
            "The dataset has no recording of this participant, but participants.tsv lists them, so "
            "they stay in. If they were removed or renamed, take them out of that table too.",
        )

    def _by_fingerprint(
        self,
        run: Finished,
        recording: Recording,
        runs: Sequence[Finished],
        surveys: dict[str, Survey],
    ) -> Flaw | None:
        """Judge a result of formats 1 to 3, whose one fingerprint cannot tell what has changed."""
        if self._has_moved:
            return Flaw(UNCHECKED, "An earlier release made it, from the dataset in another place.")
        if (key := repr(run.settings)) not in self._designs:
            folders = {"bids_dir": self._root, "output_dir": self._output}
            settings = Settings.stored({**run.settings, **folders})
            self._designs[key] = settings, Designs(settings)
        if key not in surveys:
            settings, designs = self._designs[key]
            surveys[key] = Survey(Job(settings, Selection({}, {}), run.entity("sub")), designs)
            surveys[key].earlier = list(runs)
        # The stored conditions spare reading the tables, unless they were renamed.
        readings = chain([list(run.event_codes), []], readings_of(surveys[key], recording))
        flaw = _NOT_FETCHED
        with suppress(AppError, OSError):
            for fingerprint in fingerprints_with(surveys[key], recording, readings):
                if fingerprint == run.inputs[run.label]:
                    return None
                text = "Its files in the dataset have changed since it was cleaned."
                flaw = Flaw(DOUBTFUL, f"{text} {_CLEAN_AGAIN}")
        return flaw


def pending_corrections(settings: Settings, runs: Sequence[Finished]) -> dict[str, Flaw]:
    """The runs whose results lack a decision that the tables of ``corrections`` have."""
    try:
        given = read_corrections(settings.corrections, settings.bids_dir, warn)
    except AppError as error:
        warn(f"The results could not be compared with the corrections: {error}")
        return {}
    text = "Its result lacks a manual decision that the tables of corrections have."
    flaw = Flaw(DOUBTFUL, f"{text} Run the participant level with those corrections.")
    found: dict[str, Flaw] = {}
    for name, results in by_participant(run for run in runs if run.label in given).items():
        saved = saved_corrections(Store(settings.output_dir, name[4:]), results)
        asked = with_given(saved, {run.label: given[run.label] for run in results}, results)
        found |= {run.label: flaw for run in results if differ(saved, asked, run.label)}
    return found


def damaged_files(runs: Sequence[Finished], analysis: Settings) -> dict[str, Flaw]:
    """The runs with a damaged file among those that the group level is going to read."""
    scored = {task for task in {run.task for run in runs} if analysis.for_task(task).scores}
    found = {}
    for run in runs:
        try:
            verified(run, "_diagnostics.npz", *(FOR_EPOCHS if run.task in scored else ()))
        except AppError as error:
            if error.code != Exit.NO_INPUT:  # all that is not fetched is asked for at once, later
                found[run.label] = Flaw("failed", str(error))
    return found

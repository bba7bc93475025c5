"""``--list-inputs``: every file that a command would read, so that one fetch is enough."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ...dataset.design.design import is_rest
from ...dataset.files import images_of, sidecars_of, signal_files
from ...dataset.layout import Recording
from ...formats.names import natural
from ...formats.shell import command_line
from ...formats.text import is_downloaded, is_placeholder
from ...notices import printable
from ...pipeline.attempts import each
from ..resume.earlier import standing_runs
from ..resume.fingerprints import fingerprints_of
from ..survey import Survey
from .resolving import Resolved


def _is_left_alone(survey: Survey, pool: dict[str, Recording]) -> bool:
    """Whether these runs are finished and dropped, and so need not be fetched again."""
    if survey.request_for(pool).settings.export or not all(map(survey.results_of, pool)):
        return False
    if all(is_downloaded(recording.path) for recording in pool.values()):
        return False
    known = each(pool, lambda label: fingerprints_of(survey, pool[label]), lambda *_: None)
    return standing_runs(survey, known) == set(pool)


def _of_pool(survey: Survey, pool: dict[str, Recording], resolved: Resolved) -> Iterator[Path]:
    participant = survey.participant
    first = next(iter(pool.values()))
    settings = survey.request_for(pool).settings
    if first.task in resolved.undecided and not settings.is_given("maxwell_filter"):
        settings = replace(settings, maxwell_filter="sss")  # as the preset may choose
    of_task = [run for run in participant.recordings if run.task == first.task]
    for run in of_task:  # a condition has one code in all of them, selected or not
        yield from sidecars_of(participant, run, settings)
    if _is_left_alone(survey, pool):
        return
    opened = list(pool.values())
    if not (settings.fixed_length or is_rest(first.task)):
        opened += [run for run in of_task if not participant.table(run, "events")]
    if settings.maxwell_filter != "none" and first.datatype == "meg":
        opened += [run for run in of_task if run.datatype == "meg"][:1]  # for the head's position
    for run in opened:
        yield from signal_files(participant, run)
    for run in pool.values():
        yield from images_of(participant, run)


def _inputs(surveys: list[Survey], resolved: Resolved) -> Iterator[Path]:
    root = surveys[0].settings.bids_dir
    yield from filter(
        os.path.lexists, [root / "dataset_description.json", root / "participants.tsv"]
    )
    for survey in surveys:
        for pool in survey.pools():
            yield from _of_pool(survey, pool, resolved)
    selected = (recording for survey in surveys for recording in survey.selected)
    yield from surveys[0].designs.consulted_files(selected)


def list_inputs(path: Path, surveys: list[Survey], resolved: Resolved) -> None:
    """Write the files' paths within BIDS_DIR, a line each, and say how to fetch them."""
    root = surveys[0].settings.bids_dir
    top = len(root.parts)
    files = {file for file in _inputs(surveys, resolved) if file.parts[:top] == root.parts}
    names = sorted(("/".join(file.parts[top:]) for file in files), key=natural)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(os.fsencode(name) + b"\n" for name in names))
    n_absent = sum(map(is_placeholder, files))
    print(printable(f"Wrote {path}: {len(files)} file(s), of which {n_absent} not downloaded."))
    if n_absent:
        fetch = command_line(["xargs", "-0", "datalad", "-C", str(root), "get", "--"])
        listed = command_line([str(path)])
        print(printable(f"Fetch them with: tr '\\n' '\\0' < {listed} | {fetch}"))

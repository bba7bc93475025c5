"""Tables of manual decisions: those that users give, and the one that an output folder keeps."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...dataset.layout import Participant
from ...derivatives.staging import as_tsv
from ...errors import AppError, Exit
from ...formats.names import natural, parse_name, same_label
from ...formats.tables import MISSING, read_table, to_number
from ...formats.text import read_text
from ...formats.versions import FORMAT_VERSION, check_version
from ...notices import Notices, listing
from .corrections import WITHDRAW, Correction, Corrections, combined

_SAVED = "saved_decision"
_OPTIONAL = ("trial", "channel", "onset", "format_version", _SAVED)
_ON_TRIALS, _ON_CHANNELS = ("keep", "reject"), ("good", "bad")


def _recording(text: str, bids_dir: Path, participants: dict[str, Participant]) -> str:
    """The label of the one recording that ``text`` names, with or without a suffix."""
    text = Path(text).name.partition(".")[0]
    name = parse_name(text) or parse_name(f"{text}_any")
    label = name.entities.get("sub") if name else None
    if name is None or label is None:
        raise ValueError(
            f"{text!r} is not a recording's name. Write it as sub-01_task-faces_run-1."
        )
    recordings = participants.setdefault(label, Participant(bids_dir, label)).recordings
    found = [
        r.label
        for r in recordings
        if r.entities.keys() == name.entities.keys()
        and all(same_label(k, v, r.entities[k]) for k, v in name.entities.items())
        and name.suffix in ("any", r.name.suffix)
    ]
    if len(found) != 1:
        raise ValueError(
            f"{text} is not one recording. sub-{label} has: {listing(r.label for r in recordings)}."
        )
    return found[0]


def _parse(trial: str, channel: str, decision: str, place: str) -> Correction:
    if trial != MISSING and not (to_number(trial) >= 1 and to_number(trial).is_integer()):
        raise ValueError(f"trial is {trial!r}. Write the trial's number in the report, or n/a.")
    if trial == channel == MISSING and decision.lower() != WITHDRAW:
        raise ValueError("neither a trial nor a channel is named. Name one or both.")
    allowed = _ON_TRIALS if channel == MISSING else _ON_CHANNELS
    if decision.lower() not in (*allowed, WITHDRAW):
        what = "a whole trial" if channel == MISSING else "a channel or cell"
        raise ValueError(
            f"decision is {decision!r}. For {what}, write {' or '.join(allowed)}; or {WITHDRAW}."
        )
    # The viewer shields a name that a spreadsheet would take for a formula.
    name = None if channel == MISSING else re.sub(r"^'(?=[=+@-])", "", channel)
    return Correction(
        None if trial == MISSING else int(to_number(trial)), name, decision.lower(), place
    )


def _lines(path: Path, label_of: Callable[[str], str]) -> Iterator[tuple[str, Correction]]:
    """Each line of a table, with the label of its recording."""
    table = read_table(path, Notices(), ["recording", "decision"], ["trial", "onset"], _OPTIONAL)
    # A misspelt column would turn a decision on a cell into one on a whole channel.
    absent = [name for name in ("trial", "channel") if name not in table.columns]
    if absent and set(table.columns) - {"recording", "decision", *_OPTIONAL}:
        raise AppError(
            f"{path}, line 1: there is no column {listing(absent)}. Name the columns "
            "recording, trial, channel and decision."
        )
    versions = [version.removesuffix(".0") for version in table.get("format_version")]
    for version in set(versions) - {MISSING}:
        check_version(version, path)
    onsets, saved = table.numbers("onset"), [text.lower() == "true" for text in table.get(_SAVED)]
    columns = (table.get(name) for name in ("recording", "trial", "channel", "decision"))
    for row, (recording, trial, channel, decision) in enumerate(zip(*columns, strict=True)):
        try:
            line = _parse(trial, channel, decision, f"{path}, line {table.lines[row]}")
            # We wrote a saved line's label ourselves, and its recording may since have gone.
            label = recording if saved[row] else label_of(recording)
        except ValueError as error:
            raise table.error(row, str(error)) from error
        yield (
            label,
            replace(line, format_version=versions[row], onset=onsets[row], saved=saved[row]),
        )


def _is_table(path: Path) -> bool:
    """Spreadsheets also save tables as .txt, which is what notes are called too."""
    if path.suffix.lower() == ".txt":
        with suppress(AppError):
            return bool(re.search(r"(?im)^.*recording.*[\t,;].*decision", read_text(path)))
    return path.suffix.lower() in (".tsv", ".csv")


def _tables_in(folder: Path, warn: Callable[[str], None]) -> list[Path]:
    files = [
        path
        for path in sorted(folder.rglob("*"), key=lambda path: natural(str(path)))
        if not path.is_dir()
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    ]
    tables = list(filter(_is_table, files))
    if not tables:
        raise AppError(f"--corrections: {folder} holds no .tsv or .csv table. Check the path.")
    if others := [path.name for path in files if path not in tables]:
        warn(f"--corrections did not read {listing(others, 5)} in {folder}. Save tables as .tsv.")
    return tables


def _add(line: Correction, lines: list[Correction]) -> None:
    """Tables that are given together have no order, so they must agree."""
    for other in lines:
        if (other.trial, other.channel) == (line.trial, line.channel):
            if other.decision == line.decision and not line.is_elsewhere(other.onset):
                return
            if line.replaces(other):
                file, _, number = other.place.rpartition(", ")
                where = number if line.place.startswith(f"{file}, ") else other.place
                raise AppError(f"{line.place}: this contradicts {where}. Keep one of them.")
    lines.append(line)


def read_corrections(
    paths: Sequence[Path], bids_dir: Path, warn: Callable[[str], None]
) -> Corrections:
    """The lines of some tables, or folders of tables. New lines follow any saved ones."""
    saved, new = Corrections(), Corrections()
    participants: dict[str, Participant] = {}
    try:
        files = [f for path in paths for f in (_tables_in(path, warn) if path.is_dir() else [path])]
        for file in files:
            for label, line in _lines(file, lambda text: _recording(text, bids_dir, participants)):
                if line.saved:
                    saved[label] = combined(saved.get(label, []), [line])
                else:
                    _add(line, new.setdefault(label, []))
    except AppError as error:
        raise AppError(str(error), Exit.USAGE) from error
    return {label: saved.get(label, []) + new.get(label, []) for label in saved | new}


def read_saved(path: Path) -> Corrections:
    """The table that ``saved_table`` gave."""
    found = Corrections()
    for label, line in _lines(path, str):
        found.setdefault(label, []).append(replace(line, saved=True))
    return found


def saved_table(corrections: Corrections) -> str:
    """A table that ``--corrections`` takes."""
    rows = [
        (
            label,
            line.trial,
            line.channel,
            line.decision,
            line.onset,
            FORMAT_VERSION,
            "true",
        )
        for label in sorted(corrections, key=natural)
        for line in corrections[label]
    ]
    header = ["recording", "trial", "channel", "decision", "onset", "format_version", _SAVED]
    return as_tsv(header, rows)

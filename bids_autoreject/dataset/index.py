"""What the options select, where that takes a saved index or a filter beyond plain entities."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePosixPath

from ..errors import AppError, Exit
from ..notices import Notices, listing
from ..options.selection import Selection
from ..options.settings import Settings
from .layout import Participant, participant_labels
from .queries import Entry, matching, needs_metadata
from .saved_index import INDEX, Index, check_new_index, make_index, read_index


def _in_dataset(settings: Settings, selection: Selection, *, metadata: bool) -> Iterator[Entry]:
    root = settings.bids_dir
    for label in selection.participants() or participant_labels(root):
        participant = Participant(root, label)
        for recording in participant.recordings:
            path = PurePosixPath(recording.path.relative_to(root).as_posix())
            try:
                yield Entry(path, participant.metadata(recording, Notices()) if metadata else {})
            except AppError:
                yield Entry(path, None)


def _index(
    settings: Settings, warn: Callable[[str], None], *, may_save: bool, metadata: bool
) -> Index | None:
    if not (folder := settings.bids_database_dir):
        return None
    if not (folder / INDEX).exists():
        if may_save:
            check_new_index(settings.bids_dir, folder)
        if not may_save or settings.dry_run:
            return None
        make_index(settings.bids_dir, folder)
    index = read_index(folder, with_metadata=metadata)
    if not index.entries:
        warn(
            f"The index in {folder} holds no M/EEG, as when fMRIPrep has made it, and is not used. "
            "Give --bids-database-dir a folder of its own, or leave it out."
        )
        return None
    return index


def select(settings: Settings, warn: Callable[[str], None], *, may_save: bool) -> Selection:
    """What the options select. pybids is started only if they need it."""
    selection, root = Selection.of(settings), settings.bids_dir
    if not (settings.bids_database_dir or selection.for_pybids):
        return selection
    with warnings.catch_warnings(action="ignore"):
        metadata = bool(selection.for_pybids) and needs_metadata(selection.for_pybids)
        has_dataset = root.is_dir() and bool(participant_labels(root))
        index = _index(settings, warn, may_save=may_save, metadata=metadata and not has_dataset)
        if not (index or selection.for_pybids):
            return selection
        if has_dataset or (may_save and not index):
            entries = list(_in_dataset(settings, selection, metadata=metadata))
        elif index and not (metadata and index.folders):
            entries = index.entries
        else:
            raise AppError(
                f"{settings.bids_filter_file} can only be applied with the dataset, which is not "
                f"in {root}. Give its folder as BIDS_DIR.",
                Exit.NO_INPUT,
            )
        names = {entry.path.name for entry in entries}
        if index:
            lacking = sorted(names - {entry.path.name for entry in index.entries})
            names -= set(lacking)
            if lacking:
                warn(
                    f"The index in {settings.bids_database_dir} lacks {len(lacking)} recording(s), "
                    f"which are left out: {listing(lacking, 3)}. If it is out of date, remove it."
                )
        if selection.for_pybids:
            fields = index.fields if index else ()
            names &= matching(entries, selection.for_pybids, fields, settings.bids_filter_file)
    return replace(selection, indexed=frozenset(names))

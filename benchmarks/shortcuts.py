"""What each shortcut past MNE is worth: the command as it is, against the command with MNE's way.

Each is measured on the kind of input that it was written for.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from .group import cleaned_study
from .large import write_meg, write_night
from .recordings import data_folder
from .tools import Row, peak_bytes, quietly, seconds
from .tuning import changed_command

_IMPORTS = """
import mne, numpy as np
from bids_autoreject import shortcuts
from bids_autoreject.averaging import stored
from bids_autoreject.derivatives import epochs_file
"""
_ON_LARGE_RUNS = {
    "Saving epochs": "shortcuts.save_epochs = lambda *given: shortcuts._save_publicly(*given[:4])",
    "Reading FIF": "shortcuts.stored_numbers = lambda raw: None",
}
_ON_A_NIGHT = {"Dropping trials": "shortcuts.drop = shortcuts._drop_publicly"}
_ON_A_SMALL_RUN = {
    "Designing the filter": "shortcuts.filter_kernel = shortcuts._mnes_kernel",
    "Finding bridges": "shortcuts.bridged_electrodes = shortcuts._mnes_bridges",
}
_ON_A_GROUP = {
    "Reading saved epochs": """
ours = epochs_file.Headers.of
def parsed_by_mne(headers, file):
    mne.read_epochs(file.path, preload=False)
    return ours(headers, file)
epochs_file.Headers.of = parsed_by_mne
""",
    "Reading saved averages": """
def read_by_mne(path, count):
    evokeds = mne.read_evokeds(path, proj=False)
    return evokeds[0], [evoked.data for evoked in evokeds[:count]]
stored.read_evoked_values = read_by_mne
""",
}


def _against_mne(
    changes: dict[str, str], arguments: tuple[object, ...], turns: int
) -> Iterator[Row]:
    argvs = [changed_command(_IMPORTS + change, *arguments) for change in ("", *changes.values())]
    peaks = [peak_bytes(argv) / 1e9 for argv in argvs]
    every_time = [seconds(partial(quietly, argv)) for argv in argvs * turns]
    times = [median(every_time[index :: len(argvs)]) for index in range(len(argvs))]
    for name, time, peak in zip(changes, times[1:], peaks[1:], strict=True):
        yield (
            name,
            f"{times[0]:.2f} s and {peaks[0]:.2f} GB against {time:.2f} s and {peak:.2f} GB",
            f"saves {1 - times[0] / time:.0%} of the time and {1 - peaks[0] / peak:.0%} of memory",
        )


def shortcuts() -> Iterator[Row]:
    """A shortcut that saves under 5% of the time and under 10% of the memory is deleted."""
    with TemporaryDirectory() as scratch:
        large = write_meg(Path(scratch, "meg"), 3, 400), Path(scratch, "large"), "participant"
        yield from _against_mne(_ON_LARGE_RUNS, (*large, "--overwrite"), 5)
        table = Path(scratch, "corrections.tsv")  # the simulation has nothing to reject
        table.write_text("recording\ttrial\tdecision\nsub-01_task-sleep_eeg\t5\treject\n")
        night = write_night(Path(scratch, "night"), 3), Path(scratch, "long"), "participant"
        yield from _against_mne(_ON_A_NIGHT, (*night, "--overwrite", "--corrections", table), 1)
        small = data_folder() / "eegbci", Path(scratch, "small"), "participant", "--overwrite"
        yield from _against_mne(_ON_A_SMALL_RUN, (*small, "--participant-label", "003"), 7)
        bids, out, study = cleaned_study(Path(scratch), 100)
        yield from _against_mne(_ON_A_GROUP, (bids, out, "group", "--config", study), 5)

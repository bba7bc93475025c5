"""Find the participants and runs that the options select, and refuse a selection of nothing."""

from ...dataset.design.task import Designs
from ...dataset.index import select
from ...dataset.layout import participant_labels
from ...errors import AppError, Exit
from ...formats.names import natural, same_label
from ...notices import listing, log, warn
from ...options.settings import Settings
from ...pipeline.manual.tables import read_corrections
from ..job import Job
from ..survey import Survey


def check_dataset(settings: Settings) -> None:
    """Raise unless BIDS_DIR is a BIDS dataset."""
    root = settings.bids_dir
    if not root.is_dir():
        cause = "is not a folder" if root.exists() else "does not exist"
        raise AppError(
            f"BIDS_DIR {root} {cause}. Check the path, and in a container the mount.", Exit.NO_INPUT
        )
    description = root / "dataset_description.json"
    if not (description.exists() or description.is_symlink() or settings.skip_bids_validation):
        raise AppError(
            f"{root} is not a BIDS dataset: it has no dataset_description.json. Give the dataset's "
            "top folder, or pass --skip-bids-validation.",
            Exit.NOT_BIDS,
        )


def selected_surveys(settings: Settings, command: str) -> list[Survey]:
    """A survey of each participant who has a selected run."""
    root, selection = settings.bids_dir, select(settings, warn, may_save=True)
    labels = selection.participants()
    if unknown := [label for label in labels if not (root / f"sub-{label}").is_dir()]:
        raise AppError(
            f"{root} has no participant {listing(unknown)}. It has: "
            f"{listing(participant_labels(root))}.",
            Exit.NOTHING_SELECTED,
        )
    corrections = read_corrections(settings.corrections, root, warn)
    surveys, designs = [], Designs(settings)
    for label in labels or participant_labels(root):
        of_participant = {
            name: rows for name, rows in corrections.items() if name.startswith(f"sub-{label}_")
        }
        job = Job(
            settings,
            selection,
            label,
            command,
            of_participant,
            len(of_participant) < len(corrections),
        )
        surveys.append(Survey(job, designs))
    recordings = [recording for survey in surveys for recording in survey.participant.recordings]
    if not recordings:
        raise AppError(
            f"{root} has no EEG, MEG or iEEG "
            f"recording{' for these participants' * bool(labels)}. They belong in "
            "sub-*/[ses-*/]eeg, meg or ieeg.",
            Exit.NOTHING_SELECTED,
        )
    present = {
        key: sorted({r.entities[key] for r in recordings if key in r.entities}, key=natural)
        for key in ("ses", "task", "run")
    }
    if not any(survey.selected for survey in surveys):
        offer = "; ".join(f"{key}: {listing(values)}" for key, values in present.items())
        datatypes = listing(sorted({recording.datatype for recording in recordings}))
        raise AppError(
            f"No recording matches the selection. There are {offer}; datatype: {datatypes}.",
            Exit.NOTHING_SELECTED,
        )
    for key, values in present.items():
        for wanted in map(str, selection.labels.get(key, [])):
            if not any(same_label(key, wanted, value) for value in values):
                log.warning(
                    "warning: no recording has %s-%s; there are %s.", key, wanted, listing(values)
                )
    if idle := [survey.job.label for survey in surveys if labels and not survey.selected]:
        log.warning("warning: nothing is selected for participant %s.", listing(idle))
    for survey in surveys:
        if unused := survey.job.corrections.keys() - {run.label for run in survey.selected}:
            warn(f"The corrections of {listing(sorted(unused))} are not applied: not selected.")
    return [survey for survey in surveys if survey.selected]

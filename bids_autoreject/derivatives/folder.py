"""The output folder as a BIDS derivative dataset: whose it is, and its top-level files."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import AppError, Exit
from ..formats.records import OURS, version_of, versioned
from ..formats.text import is_placeholder, read_json, require_fetched
from ..formats.versions import check_version
from ..results.names import EVOKED, SPECTRA
from .staging import as_json, as_tsv, has_text, staging

NAME = "bids_autoreject"
GROUP_SETTINGS = "logs/group/settings.toml"
SCORE_FILES = tuple(
    f"{name}.{ending}"
    for name in ("scores", "trial_scores", "time_courses", "comparison")
    for ending in ("tsv", "json")
)
GROUP_FILES = (
    *("group.html", "participants.tsv", "participants.json", "runs.tsv", "runs.json"),
    *SCORE_FILES,
)
_AVERAGES = (EVOKED, SPECTRA, *(f"{Path(ending).stem}.json" for ending in (EVOKED, SPECTRA)))
_IGNORED = (
    "*_epo.*",
    "*.html",
    "*_diagnostics.*",
    "*_operator.npz",
    "*_ica.fif",
    "runs.tsv",
    "runs.json",
    "*_ave.*",
    "*_spectra.*",
    *SCORE_FILES,
)
_DESCRIPTIONS = {
    "autoreject": "Epochs cleaned with autoreject, and the decision on each trial and channel",
    "artifacts": "The trial-channel cells that autoreject found bad",
}
_README = """\
Epochs cleaned by bids_autoreject, which implements autoreject (Jas et al. 2017, NeuroImage 159).

sub-*.html, group.html            quality reports
*_desc-autoreject_epo.fif         the cleaned epochs, for mne.read_epochs
*_desc-autoreject_epo.json        settings, fitted parameters and notices
*_desc-autoreject_ave.fif         each condition's average, for mne.read_evokeds
*_desc-autoreject_events.tsv      what became of each trial
*_desc-autoreject_channels.tsv    each channel's threshold and verdict
*_desc-artifacts_events.tsv       each bad trial-channel cell
participants.tsv                  each participant's verdict and counts
scores.tsv, trial_scores.tsv      the study file's scores, for statistics
time_courses.tsv, comparison.tsv  its power over time, and the scores of other cleanings
logs/CITATION.md                  a methods paragraph with references
"""


def _description(folder: Path) -> dict[str, Any]:
    try:
        return read_json(folder / "dataset_description.json")
    except (AppError, OSError):
        return {}


def is_ours(output: Path) -> bool:
    """Whether this program made the folder."""
    require_fetched([output / "dataset_description.json"])
    description = _description(output)
    makers = description.get("GeneratedBy")
    if not (
        isinstance(makers, list)
        and makers
        and isinstance(makers[0], dict)
        and makers[0].get("Name") == NAME
    ):
        return False
    check_version(version_of(description.get(OURS, {})) or 1, output)
    return True


def _identity(bids_dir: Path) -> str | None:
    """What tells datasets apart, if it is fetched. The path does not: it differs in a container."""
    if is_placeholder(bids_dir / "dataset_description.json"):
        return None
    return str(_description(bids_dir).get("Name", "n/a"))


def source_name(output: Path) -> object:
    """The name of the dataset that the output was made from."""
    return _description(output).get(OURS, {}).get("SourceName")


def is_source(bids_dir: Path, output: Path) -> bool:
    """Whether ``bids_dir`` is there, and is the dataset that the output was made from."""
    names = source_name(output), _identity(bids_dir)
    return bids_dir.is_dir() and (None in names or names[0] == names[1])


def _link(bids_dir: Path, output: Path) -> str:
    return (
        os.path.relpath(bids_dir, output) if output.is_relative_to(bids_dir) else bids_dir.as_uri()
    )


def source_moved(bids_dir: Path, output: Path) -> bool:
    """Whether the output was last made from a dataset in another place."""
    link = _link(bids_dir, output)
    return bool(_description(output).get("DatasetLinks", {}).get("raw", link) != link)


def source_folder(output: Path) -> str:
    """Where the dataset was when the output was last made, for a command that a message gives."""
    link = str(_description(output).get("DatasetLinks", {}).get("raw", ""))
    if link.startswith("file:"):
        from urllib.request import url2pathname  # slow to import

        return url2pathname(link.removeprefix("file://"))
    return os.path.normpath(output / link) if link else "BIDS_DIR"


def check_output(bids_dir: Path, output: Path) -> None:
    """Refuse a folder in which writing would harm the input or another dataset."""
    cause = None
    if output.is_relative_to(bids_dir) and not output.is_relative_to(bids_dir / "derivatives"):
        cause = "is the input dataset, or lies in it outside derivatives/"
    elif output.exists() and bids_dir.exists() and output.samefile(bids_dir):
        cause = "is the input dataset under another name"
    elif output.exists() and not output.is_dir():
        cause = "is a file"
    elif output.is_dir():
        # List first: a job that shares the folder writes the description before anything else.
        names = os.listdir(output)
        if is_ours(output):
            if not is_source(bids_dir, output):
                cause = f"holds the results of another dataset, {source_name(output)!r}"
        elif any(
            name.startswith("sub-") or name in ("dataset_description.json", "README", *GROUP_FILES)
            for name in names
        ):
            cause = "holds another dataset"
    if cause:
        raise AppError(
            f"OUTPUT_DIR {output} {cause}. Choose a new or empty folder.", Exit.CANNOT_CREATE
        )


def ignore_file(output: Path) -> dict[str, str]:
    """The name and text of .bidsignore, which lists what BIDS has no name for. Other lines stay."""
    if is_placeholder(ignore := output / ".bidsignore"):
        return {}
    theirs = ignore.read_text("utf-8", "replace").splitlines() if ignore.is_file() else []
    return {ignore.name: "\n".join(dict.fromkeys([*theirs, *_IGNORED])) + "\n"}


def prepare_output(bids_dir: Path, output: Path) -> None:
    """Create the folder and the files that describe it."""
    name = _identity(bids_dir)
    if name is None and source_name(output):  # what it says of the source cannot be read now
        return
    source = _description(bids_dir)
    link = _link(bids_dir, output)
    doi = source.get("DatasetDOI")
    description = {
        "Name": f"{name or 'n/a'}, cleaned with autoreject",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [
            {
                "Name": NAME,
                "Version": __version__,
                "Description": "Automatic repair and rejection of M/EEG trials",
            }
        ],
        "SourceDatasets": [{"URL": link} | ({"DOI": doi} if isinstance(doi, str) and doi else {})],
        "DatasetLinks": {"raw": link},
        "HowToAcknowledge": "Cite the source dataset, and the references in logs/CITATION.md.",
        "License": str(source.get("License", "n/a")),
        **({"Authors": source["Authors"]} if isinstance(source.get("Authors"), list) else {}),
        OURS: versioned({"SourceName": name}),
    }
    columns = {
        "desc_id": {"Description": "The desc entity of a file's name"},
        "description": {"Description": "What such files hold"},
    }
    rows = [(f"desc-{label}", text) for label, text in _DESCRIPTIONS.items()]
    texts = {
        "dataset_description.json": as_json(description),
        **ignore_file(output),
        **({} if os.path.lexists(output / "README") else {"README": _README}),
        "descriptions.tsv": as_tsv(list(columns), rows),
        "descriptions.json": as_json({"Description": "What each desc label means"} | columns),
    }
    # Most jobs have nothing to write, and so make no stage that a kill could leave behind.
    if not all(has_text(output / file, text) for file, text in texts.items()):
        with staging(output / "logs") as stage:
            for name, text in texts.items():
                stage.write(output / name, text)


def _remove_pooled_averages(output: Path) -> None:
    """Remove the averages over a participant's sessions, which lie in a folder that has no run."""
    for home in {session.parent for session in output.glob("sub-*/ses-*")}:
        for folder in (home / "eeg", home / "meg", home / "ieeg"):
            if folder.is_dir() and not any(folder.glob("*_desc-autoreject_diagnostics.*")):
                for path in folder.glob("sub-*_desc-autoreject_*"):
                    if path.name.endswith(_AVERAGES):
                        path.unlink(missing_ok=True)
                with suppress(OSError):
                    folder.rmdir()


def retract_group_files(output: Path) -> bool:
    """Remove the group's files, which a changed result makes wrong; say whether there were any."""
    names = [
        name
        for name in os.listdir(output)
        if name in GROUP_FILES or (name.startswith("task-") and name.endswith(_AVERAGES))
    ]
    if not names:
        return False
    _remove_pooled_averages(output)
    (output / "logs/CITATION.md").unlink(missing_ok=True)
    # A sidecar vouches for its average, and so goes first.
    for path in sorted(map(output.joinpath, names), key=lambda path: path.suffix != ".json"):
        path.unlink(missing_ok=True)
    return True

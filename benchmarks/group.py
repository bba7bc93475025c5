"""The group level of a large study: what its scores cost, and how its memory grows."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from .commands import linked_dataset
from .tools import Row, command, peak_bytes, quietly, seconds
from .tuning import changed_command

STUDY = """
[task.motion]
rename = { rest = "*T0", left = "*T1", right = "*T2" }
contrasts.side = { left = 1, right = -1 }
scores.late = { channels = ["Pz", "Cz"], window = [0.3, 0.45] }
scores.when = { channels = ["Pz", "Cz"], window = [0.2, 0.5], measure = "half-area-latency" }
scores.beta = { channels = ["C3", "C4"], measure = "power", band = [13, 30] }
"""
_EACH = 'scores.map = { channels = "each", window = [0.3, 0.45] }\n'

_WITHOUT_CHECKS = """
from bids_autoreject.averaging import stored
from bids_autoreject.derivatives import integrity
from bids_autoreject.group import freshness, publishing
freshness.DatasetCheck.flaws = lambda *_: {}
integrity.is_whole = stored.is_whole = lambda path, size, _=None: path.stat().st_size == size
publishing.ResultWatch._stamps = lambda *_: {}
"""


def cleaned_study(folder: Path, size: int) -> tuple[Path, Path, Path]:
    """The dataset, its results and the study file, with three runs of each participant."""
    bids = linked_dataset(folder / "bids", {f"{index:03}": "001" for index in range(size)})
    (study := folder / "study.toml").write_text(f"run_id = [3, 4, 7]\n{STUDY}")
    quietly(command(bids, folder / "out", "participant", "--config", study))
    return bids, folder / "out", study


def group_level() -> Iterator[Row]:
    """The command with scores always has to write the contrasts of every participant anew."""
    with TemporaryDirectory() as large, TemporaryDirectory() as small:
        studies = cleaned_study(Path(large), 400), cleaned_study(Path(small), 40)
        scored = [command(bids, out, "group", "--config", study) for bids, out, study in studies]
        many, few = (peak_bytes(argv) / 1e9 for argv in scored)
        bids, out, study = studies[0]
        (each := study.with_name("each.toml")).write_text(study.read_text() + _EACH)
        plain, of_each = command(bids, out, "group"), command(bids, out, "group", "--config", each)
        turns = [plain, plain, scored[0], plain, of_each]  # the first takes the contrasts out
        _, without, with_scores, _, with_each = (seconds(partial(quietly, argv)) for argv in turns)
    yield (
        "The group level of 400 participants, with a contrast and three scores against without",
        f"{with_scores:.1f} s against {without:.1f} s",
        f"{with_scores / without:.2f} times the time",
    )
    yield (
        "The same, with a further score of each of 64 channels",
        f"{with_each:.1f} s",
        f"{with_each / without:.2f} times the time",
    )
    yield (
        "Its memory, against that for 40",
        f"{many:.2f} GB against {few:.2f} GB",
        f"{many / few:.2f}",
    )


def checks() -> Iterator[Row]:
    """What it costs to hold 1,002 results against the dataset, their checksums and other jobs."""
    with TemporaryDirectory() as scratch:
        bids, out, study = cleaned_study(Path(scratch), 334)
        arguments = bids, out, "group", "--config", study
        argvs = [changed_command(change, *arguments) for change in ("", _WITHOUT_CHECKS)]
        quietly(argvs[0])  # the first has to write the contrasts
        times = [seconds(partial(quietly, argv)) for argv in argvs * 3]
    ours, without = median(times[::2]), median(times[1::2])
    yield (
        "The group level of 1,002 results with scores, against the same without its checks",
        f"{ours:.1f} s against {without:.1f} s",
        f"{ours / without:.2f} times the time",
    )

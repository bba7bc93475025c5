"""How a task was read, in words and as a picture of its events and epochs along each run."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..formats.names import natural
from ..notices import listing
from ..results.parts import DesignRecord
from ..results.runs import Finished, participant_of, task_title
from .colours import OTHERS
from .page import read_diagnostics

WIDTH = 1000
"""The picture's width, in its own units. Marks closer than one of them are drawn as one."""
_KINDS = {
    "trials": "trials at the events",
    "blocks": "windows within the blocks",
    "continuous": "consecutive windows",
    "stored": "epochs as stored",
}
_SOURCES = {"annotations": "the file's annotations", "triggers": "the trigger channel"}


def in_words(design: DesignRecord) -> str:
    """What must be the same for every participant of a task."""
    source = design.source and _SOURCES.get(design.source, design.source)
    parts = [
        _KINDS[design.kind] + (f" of {source}" if source and design.kind != "stored" else ""),
        f"conditions from {design.column}" * bool(design.column and source == "events.tsv"),
        f"onsets read as {design.onset_unit}" * (design.onset_unit != "s"),
    ]
    return ", ".join(filter(None, parts))


def mixed_designs(runs: Iterable[Finished]) -> list[str]:
    """A sentence for each task whose runs were not all read alike."""
    seen: dict[str, dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for run in runs:
        if design := run.design:
            seen[task_title(run, "ses")][in_words(design)][participant_of(run)] = None
    return [
        f"{task} was read as "
        + "; and as ".join(f"{words} for {listing(people, 5)}" for words, people in designs.items())
        + ". Run them again with the same --event-column or --fixed-length, and --overwrite."
        for task, designs in seen.items()
        if len(designs) > 1
    ]


def _bars(starts: Any, lengths: Any, seconds: float, top: int, height: int) -> str:
    """An SVG path of upright bars, each at least one unit wide."""
    starts, lengths = np.broadcast_arrays(np.asarray(starts, float), lengths)
    shown = (starts + lengths >= 0) & (starts <= seconds)
    lefts = np.round(starts[shown] / seconds * WIDTH, 0)
    widths = np.maximum(np.round(lengths[shown] / seconds * WIDTH, 1), 1)
    bars = sorted(set(zip(lefts.tolist(), widths.tolist(), strict=True)))
    return "".join(f"M{left:g} {top}h{width:g}v{height}h-{width:g}z" for left, width in bars)


def _lane(
    run: Finished, arrays: dict[str, Any], colours: dict[str, str], seconds: float
) -> dict[str, Any]:
    done, onsets = run.processing, arrays["onset"]
    length = done.seconds
    colour_of = np.array([colours.get(name, OTHERS) for name in arrays["condition"]])
    kept = arrays["status"] != "rejected"
    bad = arrays["timeline/bad"].reshape(-1, 2)
    return {
        "name": run.number or "",
        "end": float(arrays["timeline/duration"]) / seconds * WIDTH,
        "uncut": _bars(arrays["timeline/uncut"], 0, seconds, 0, 5),
        "events": {
            colour: _bars(onsets[colour_of == colour], length * done.has_windows, seconds, 5, 10)
            for colour in [OTHERS, *colours.values()]
        },
        "kept": _bars(onsets[kept] + done.tmin, length, seconds, 17, 9),
        "rejected": _bars(onsets[~kept] + done.tmin, length, seconds, 17, 9),
        "marks": _bars(bad[:, 0], bad[:, 1], seconds, 0, 26)
        + _bars(arrays["timeline/joins"], 0, seconds, 0, 26),
    }


def design_view(runs: list[Finished], of_page: Mapping[str, str]) -> dict[str, Any] | None:
    """The picture of a task's design; None for runs of an earlier release, which stored none."""
    runs = [run for run in runs if run.design]
    if not runs or not (design := runs[0].design):
        return None
    arrays = [read_diagnostics(run, "condition", "onset", "status", "timeline/") for run in runs]
    counts = Counter(name for run_arrays in arrays for name in run_arrays["condition"].tolist())
    # The commonest are drawn first, so that the rare ones show on top of them.
    colours = {name: of_page[name] for name, _ in counts.most_common() if name in of_page}
    legend = {name: colours[name] for name in sorted(colours, key=natural)}
    if len(counts) > len(colours):
        legend[f"{len(counts) - len(colours)} other conditions"] = OTHERS
    seconds = max(float(run_arrays["timeline/duration"]) for run_arrays in arrays)
    return {
        "words": in_words(design),
        "why": design.why,
        "seconds": seconds,
        "width": WIDTH,
        "legend": legend,
        "lanes": [_lane(*pair, colours, seconds) for pair in zip(runs, arrays, strict=True)],
    }

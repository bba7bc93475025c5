"""Keep a coarse copy of the continuous run while it is filtered, to find the eyes and heart in."""

import math

import mne
import numpy as np

from ..core.arrays import Bools, Floats, blocks, by_key
from ..core.signal import faults
from ..core.subtraction.sketch import RunSketch, bin_width, in_bins
from .filtering import Filtered, of_types
from .plan import RunPlan
from .signal.timeline import Mark
from .workspace import Workspace

_DEAD_SECONDS = 2


def has_sketch(plan: RunPlan) -> bool:
    """Intracranial contacts show neither."""
    return bool(len(of_types(plan.info, "eeg", "mag", "grad")))


def sketch_lengths(plan: RunPlan) -> dict[int, int]:
    """The bins in each segment that holds a trial. The others are not read."""
    width, ratio = bin_width(plan.window.sfreq), plan.window.ratio
    spans = {trial.segment: plan.timeline.segments[trial.segment] for trial in plan.cut}
    return {index: -(-math.ceil((b - a) * ratio) // width) for index, (a, b) in spans.items()}


def projector(info: mne.Info) -> Floats:
    """The matrix that ``mne.Epochs`` applies to the channels."""
    return np.asarray(mne.EvokedArray(np.eye(info["nchan"]), info.copy()).apply_proj().data)


class Sketching:
    """Fills a ``RunSketch`` from channels that come a few at a time."""

    def __init__(self, plan: RunPlan, workspace: Workspace) -> None:
        self._plan, self._width = plan, bin_width(plan.window.sfreq)
        self._lengths = sketch_lengths(plan)
        lengths = list(self._lengths.values())
        self._starts = dict(zip(self._lengths, np.cumsum([0, *lengths]).tolist(), strict=False))
        self._values = workspace.for_sketch((plan.info["nchan"], sum(lengths)))
        self._absent: list[tuple[int, int, int]] = []

    def add(self, segment: int, part: Filtered) -> None:
        """Take some channels of a segment."""
        start, length = self._starts[segment], self._lengths[segment]
        with np.errstate(over="ignore"):
            self._values[part.rows, start : start + length] = in_bins(part.data, self._width)
        per_sample = float(self._plan.window.ratio) / self._width
        for fault in part.faults:
            for first, last in (fault.spans * per_sample).tolist():
                stop = start + min(math.ceil(last), length)
                self._absent.append((fault.channel, start + math.floor(first), stop))

    def _bins_in(self, marks: list[Mark]) -> Bools:
        """The bins in some spans that the dataset marks bad."""
        plan, is_bad = self._plan, np.zeros(self._values.shape[1], bool)
        per_sample = float(plan.window.ratio) / self._width
        edges = plan.timeline.samples_of(marks)
        for segment, start in self._starts.items():
            spans = (edges - plan.timeline.segments[segment][0]) * per_sample
            for first, last in spans.clip(0, self._lengths[segment]).tolist():
                is_bad[start + math.floor(first) : start + math.ceil(last)] = True
        return is_bad

    def finish(self) -> RunSketch:
        """Apply the projectors as the epochs have them, and blank what is no signal."""
        plan, values, window = self._plan, self._values, self._plan.window
        if any(not projection["active"] for projection in plan.info["projs"]):
            matrix = projector(plan.info)
            mixed = np.flatnonzero((matrix != np.eye(len(matrix))).any(axis=0))
            matrix = matrix[np.ix_(mixed, mixed)].astype(np.float32)
            for bins in blocks(values.shape[1], 4096):
                values[mixed, bins] = matrix @ values[mixed, bins]
        for channel, start, stop in self._absent:
            values[channel, start:stop] = np.nan
        pairs = ((name, mark) for mark in plan.timeline.on_channels for name in mark.channels)
        for name, marks in by_key(pairs).items():
            values[plan.info.ch_names.index(name), self._bins_in(marks)] = np.nan
        length = round(_DEAD_SECONDS * window.sfreq / self._width)
        for channel in of_types(plan.info, "eog"):  # where it is not filtered, and so not examined
            for start, stop in faults.flat_spans(values[channel].astype(float), length):
                values[channel, start:stop] = np.nan
        firsts = np.array([trial.sample + window.first for trial in plan.cut])
        spans = np.column_stack(
            [firsts // self._width, -(-(firsts + window.n_times) // self._width)]
        )
        spans += np.array([self._starts[trial.segment] for trial in plan.cut])[:, None]
        whole = RunSketch(values, np.array(list(self._lengths.values())), spans)
        return whole.without(self._bins_in(plan.timeline.bad))

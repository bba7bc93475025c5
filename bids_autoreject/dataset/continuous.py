"""A whole run, filtered as its epochs are, for ``--export continuous``."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import chain

import mne
import numpy as np

from .. import private_mne
from ..core.arrays import by_key
from ..notices import Notices
from ..options.settings import Settings
from .filtering import SIGNALS, Filtered, Filtering, filtered_header, of_types
from .plan import RunPlan
from .signal.filters import Fault
from .signal.timeline import Mark
from .workspace import Workspace


@dataclass(frozen=True)
class Continuous:
    """The signal on the recording's clock, so that the source's onsets hold. Pauses are zero."""

    raw: mne.io.BaseRaw
    spans: list[slice]
    """The unbroken stretches."""
    marks: list[Mark]
    """The run's joins, gaps and bad spans, under names that MNE takes for such."""
    holes: dict[str, list[Mark]]
    """Each channel's stretches that are marked bad, or were not finite and are bridged."""


def _called_bad(mark: Mark) -> Mark:
    is_called_so = mark.name.lower().startswith("bad")
    name = mark.name if is_called_so else f"BAD_{mark.name.removeprefix('Comment/')}"
    return Mark(mark.onset, mark.duration, name)


def _marks(plan: RunPlan, spans: list[slice], sfreq: float, n_times: int) -> list[Mark]:
    marks = list(map(_called_bad, plan.timeline.bad))
    ends, starts = [0, *(span.stop for span in spans)], [*(span.start for span in spans), n_times]
    for end, start in zip(ends, starts, strict=True):
        if start > end + 1:
            marks.append(Mark(end / sfreq, (start - end) / sfreq, "BAD_ACQ_SKIP"))
        elif end > 0 and start < n_times:
            marks += [Mark(start / sfreq, 0, name) for name in ("BAD boundary", "EDGE boundary")]
    return marks


def load_continuous(plan: RunPlan, settings: Settings, workspace: Workspace) -> Continuous:
    """Read and filter every segment."""
    clock, ratio, info = plan.opened.clock, plan.window.ratio, filtered_header(plan)
    # Not the rate that was asked for, which the resampler may only have come close to.
    sfreq = float(clock.sfreq * ratio)
    private_mne.update_info(info, sfreq=sfreq)
    data = np.zeros((info["nchan"], math.ceil(clock.duration * sfreq - 1e-6)))
    filtering, signals = Filtering(plan, settings, workspace, Notices()), of_types(info, *SIGNALS)
    spans = []
    holes = by_key((name, _called_bad(m)) for m in plan.timeline.on_channels for name in m.channels)

    def place(span: slice, part: Filtered) -> list[Fault]:
        data[part.rows, span] = part.data[:, : span.stop - span.start]
        return [fault for fault in part.faults if not fault.flat and fault.channel in signals]

    for segment in plan.timeline.segments:
        seconds, length = clock.seconds(segment[0]), math.ceil((segment[1] - segment[0]) * ratio)
        start = round(seconds * sfreq)
        spans.append(span := slice(start, min(start + length, data.shape[1])))
        for fault in chain(*filtering.segment(segment, partial(place, span))):
            holes.setdefault(info.ch_names[fault.channel], []).extend(
                Mark(seconds + first, last - first, "BAD_non_finite")
                for first, last in (fault.spans / clock.sfreq).tolist()
            )
    raw = mne.io.RawArray(data, info, round(plan.opened.first_samp * ratio))
    return Continuous(raw, spans, _marks(plan, spans, sfreq, data.shape[1]), holes)

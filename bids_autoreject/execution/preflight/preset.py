"""``--preset auto``: what a careful analyst would choose for a task, and why.

docs/presets.md gives the figure or the convention behind each choice.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...cleaning.pooled_signal import can_show_the_eyes
from ...dataset.design import words
from ...dataset.design.infer import Design
from ...dataset.design.kinds import STORED, TRIALS
from ...dataset.maxwell_plan import has_applied_projectors, has_maxwell_filter, is_neuromag
from ...dataset.plan import RunPlan
from ...notices import printable
from ...options.settings import flag

_USUAL_LOW_PASS, _STEADY_STATE_LOW_PASS = 40, 100


@dataclass(frozen=True)
class Choice:
    """An option's value. ``why`` completes "because"."""

    name: str
    value: Any
    why: str
    is_kept: bool = False
    """Whether it was made for the results that the output folder has."""

    def __str__(self) -> str:
        kept = " (kept from the results in the output folder)" if self.is_kept else ""
        return printable(f"{self.as_option}, because {self.why}{kept}")

    @property
    def as_option(self) -> str:
        """The choice as the command line would have it."""
        value = f"{self.value:g}" if isinstance(self.value, float) else self.value
        return f"{flag(self.name)} {value}"


def window_end(design: Design) -> Iterator[Choice]:
    """Choose where the trials end, for the preset or for ``--tmax auto`` alone."""
    if design.kind == TRIALS and design.length:
        yield Choice("tmax", design.length.tmax, design.length.why)


def _is_in_power(design: Design) -> bool:
    return design.length.in_power if design.length else design.kind != STORED


def _sleep_or_clinical(design: Design) -> str | None:
    # A condition may be a picture of the night, so among trials only the task's own words count.
    labels_count = design.kind != TRIALS
    found = (
        design.wording.find(kind, in_conditions=labels_count)
        for kind in (words.SLEEP, words.CLINICAL)
    )
    return next(filter(None, found), None)


def _window(design: Design) -> Iterator[Choice]:
    if design.kind == TRIALS and _is_in_power(design):
        yield Choice("tmin", -0.5, "a baseline of power needs several cycles of the slowest rhythm")
    elif design.kind == TRIALS:
        yield Choice(
            "tmin", -0.2, "0.2 s before the event is the usual baseline of an evoked response"
        )
    yield from window_end(design)


def _band(plan: RunPlan) -> Iterator[Choice]:
    design, highest = plan.design, 0.4 * plan.info["sfreq"]
    if design.kind == TRIALS:
        yield Choice("l_freq", 0.1, "a stronger high-pass distorts slow responses")
    else:
        yield Choice(
            "l_freq", 0.3, "windows have no baseline to take out drift, and delta starts at 0.5 Hz"
        )
    steady = design.wording.find(words.STEADY_STATE, in_conditions=_is_in_power(design))
    if word := design.wording.find(words.QUICK):
        yield Choice(
            "h_freq", "none", f'"{word}" names a quick response, which a low-pass would smear'
        )
        yield Choice("line_noise", "keep", "a notch filter rings after a stimulus artifact")
    elif plan.recording.datatype == "ieeg":
        yield Choice("h_freq", "none", "intracranial recordings are studied up to high gamma")
        yield Choice("line_noise", "remove", "no low-pass takes the mains hum out")
    elif steady and highest > _USUAL_LOW_PASS:
        rates = [float(rate) for rate in re.findall(r"\b(\d+) ?hz", design.wording.of_conditions)]
        wanted = max(2 * max(rates) + 5, _USUAL_LOW_PASS) if rates else _STEADY_STATE_LOW_PASS
        why = f'"{steady}" names a steady-state response, which has a second harmonic too'
        yield Choice("h_freq", float(int(min(wanted, highest))), why)
        if min(wanted, highest) > _USUAL_LOW_PASS:
            yield Choice("line_noise", "remove", "that low-pass lets mains hum through")
    elif plan.info["sfreq"] > 2 * _USUAL_LOW_PASS:
        yield Choice(
            "h_freq", float(_USUAL_LOW_PASS), "that takes out mains hum and much muscle noise"
        )


def _method(plan: RunPlan) -> Choice:
    if plan.recording.datatype == "ieeg":
        return Choice(
            "method", "local", "contacts cannot be repaired, and large events are findings"
        )
    if word := _sleep_or_clinical(plan.design):
        return Choice(
            "method", "local", f'"{word}" names a recording whose large waves are findings'
        )
    if _is_in_power(plan.design):
        return Choice(
            "method", "refined", "it keeps large rhythms, which local takes for artifacts"
        )
    return Choice("method", "refined", "it gives the most precise averages")


def _eyes(plan: RunPlan) -> Choice:
    wording = plan.design.wording
    if plan.recording.datatype == "ieeg":
        why = "the recording is intracranial"
    elif word := _sleep_or_clinical(plan.design):
        why = f'"{word}" names a recording whose eye movements and frontal waves are findings'
    elif (
        plan.design.kind != TRIALS
        and wording.find(words.EYES_CLOSED)
        and not wording.find(words.EYES_OPEN)
    ):
        why = "the eyes are closed"
    elif not can_show_the_eyes(plan.info):
        why = "there is no EOG, and too few channels are near the eyes"
    else:
        return Choice("eye_artifacts", "auto", "blinks and eye movements would bias the result")
    return Choice("eye_artifacts", "keep", why)


def _meg(plan: RunPlan) -> Iterator[Choice]:
    types = set(plan.info.get_channel_types())
    if not types & {"mag", "grad"}:
        yield Choice("heart_artifacts", "keep", "the heartbeat is weak in an electrical recording")
    elif word := _sleep_or_clinical(plan.design):
        yield Choice("heart_artifacts", "keep", f'"{word}" names a recording to be read as it is')
    else:
        yield Choice("heart_artifacts", "remove", "the heart's field is large in MEG")
    if not is_neuromag(plan.info) or plan.design.kind == STORED or has_maxwell_filter(plan.info):
        return
    if has_applied_projectors(plan.info):
        yield Choice("maxwell_filter", "none", "the recording's projectors are already applied")
    else:
        yield Choice("maxwell_filter", "sss", "this is Neuromag data that has not been MaxFiltered")


def choices(plan: RunPlan) -> Iterator[Choice]:
    """The preset's choices for the task of which this run is the example."""
    if plan.design.kind != STORED:
        yield from _window(plan.design)
        yield from _band(plan)
    yield _method(plan)
    yield _eyes(plan)
    yield from _meg(plan)

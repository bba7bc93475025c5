"""``--preset auto``: what a careful analyst would choose for a task, and why.

docs/presets.md gives the figure or the convention behind each choice.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ...cleaning.pooled_signal import can_show_the_eyes
from ...core.arrays import by_key
from ...dataset.design import words
from ...dataset.design.design import Design
from ...dataset.design.events import Event, is_selected
from ...dataset.design.kinds import STORED, TRIALS
from ...dataset.design.paradigm import Paradigm, paradigm_of
from ...dataset.design.renaming import matches
from ...dataset.design.roles import STIMULUS
from ...dataset.maxwell_plan import has_applied_projectors, has_maxwell_filter, is_neuromag
from ...dataset.plan import RunPlan
from ...formats.names import natural
from ...formats.shell import command_line
from ...notices import listing, printable
from ...options.settings import Settings, flag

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
        if isinstance(value, tuple):
            value = command_line(value) or "(none)"
        return f"{flag(self.name)} {value}"


def window_end(design: Design) -> Iterator[Choice]:
    """Choose where the trials end, for ``--tmax auto`` without the preset."""
    if design.kind == TRIALS and design.length:
        yield Choice("tmax", design.length.tmax, design.length.why)


def _is_named(name: str, design: Design, settings: Settings) -> bool:
    """Whether the study file renames a condition, or has it in a contrast."""
    patterns = [pattern for sources in settings.rename.values() for pattern in sources]
    terms = [term for weights in settings.contrasts.values() for term in weights]
    renames = any(matches(name, pattern, design.conditions) for pattern in patterns)
    return renames or bool(terms and is_selected(name, tuple(terms), design.conditions))


def _skipped(design: Design, settings: Settings) -> Choice:
    """The conditions that are no stimuli. Whatever the user names is cut."""
    others = {
        name: role.role
        for name, role in design.cuttable_roles.items()
        if role.role != STIMULUS and not (settings.conditions or _is_named(name, design, settings))
    }
    by_role = by_key((role, name) for name, role in sorted(others.items()))
    why = "; ".join(f"{role}: {listing(names, 6)}" for role, names in by_role.items())
    why = f"they are no stimuli ({why})" if others else "nothing shows that a row is no stimulus"
    return Choice("skip_conditions", tuple(sorted(others, key=natural)), why)


def _trials(design: Design, settings: Settings, skipped: Sequence[str]) -> list[list[Event]]:
    """The rows of the design's runs that will be cut."""
    known = design.conditions
    skipped = settings.skip_conditions if settings.is_given("skip_conditions") else skipped
    cut = {name for name in known if is_selected(name, settings.conditions, known)}
    cut -= {name for name in known if any(matches(name, pattern, known) for pattern in skipped)}
    # A response that is cut too comes within a trial, and does not set its length.
    roles = design.cuttable_roles
    cut = {name for name in cut if name not in roles or roles[name].role == STIMULUS} or cut
    return [[row for row in rows if row.condition in cut] for rows in design.sample]


def _window(paradigm: Paradigm) -> Iterator[Choice]:
    if not (length := paradigm.length):
        return
    if paradigm.is_in_power:
        yield Choice("tmin", -0.5, "a baseline of power needs several cycles of the slowest rhythm")
    else:
        yield Choice(
            "tmin", -0.2, "0.2 s before the event is the usual baseline of an evoked response"
        )
    yield Choice("tmax", length.tmax, length.why)


def _band(plan: RunPlan, paradigm: Paradigm) -> Iterator[Choice]:
    design, highest = plan.design, 0.4 * plan.info["sfreq"]
    if design.kind == TRIALS:
        yield Choice("l_freq", 0.1, "a stronger high-pass distorts slow responses")
    else:
        yield Choice(
            "l_freq", 0.3, "windows have no baseline to take out drift, and delta starts at 0.5 Hz"
        )
    if word := paradigm.quick:
        yield Choice(
            "h_freq", "none", f'"{word}" names a quick response, which a low-pass would smear'
        )
        yield Choice("line_noise", "keep", "a notch filter rings after a stimulus artifact")
    elif plan.recording.datatype == "ieeg":
        yield Choice("h_freq", "none", "intracranial recordings are studied up to high gamma")
        yield Choice("line_noise", "remove", "no low-pass takes the mains hum out")
    elif (steady := paradigm.steady_state) and highest > _USUAL_LOW_PASS:
        rates = design.wording.rates
        wanted = max(2 * max(rates) + 5, _USUAL_LOW_PASS) if rates else _STEADY_STATE_LOW_PASS
        why = f'"{steady}" names a steady-state response, which has a second harmonic too'
        yield Choice("h_freq", float(int(min(wanted, highest))), why)
        if min(wanted, highest) > _USUAL_LOW_PASS:
            yield Choice("line_noise", "remove", "that low-pass lets mains hum through")
    elif plan.info["sfreq"] > 2 * _USUAL_LOW_PASS:
        yield Choice(
            "h_freq", float(_USUAL_LOW_PASS), "that takes out mains hum and much muscle noise"
        )


def _method(plan: RunPlan, paradigm: Paradigm) -> Choice:
    if plan.recording.datatype == "ieeg":
        return Choice(
            "method", "local", "contacts cannot be repaired, and large events are findings"
        )
    if word := paradigm.scored:
        return Choice(
            "method", "local", f'"{word}" names a recording whose large waves are findings'
        )
    if paradigm.is_in_power:
        return Choice(
            "method", "refined", "it keeps large rhythms, which local takes for artifacts"
        )
    return Choice("method", "refined", "it gives the most precise averages")


def _eyes(plan: RunPlan, paradigm: Paradigm) -> Choice:
    wording = plan.design.wording
    if plan.recording.datatype == "ieeg":
        why = "the recording is intracranial"
    elif word := paradigm.scored:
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


def _meg(plan: RunPlan, paradigm: Paradigm) -> Iterator[Choice]:
    types = set(plan.info.get_channel_types())
    if not types & {"mag", "grad"}:
        yield Choice("heart_artifacts", "keep", "the heartbeat is weak in an electrical recording")
    elif word := paradigm.scored:
        yield Choice("heart_artifacts", "keep", f'"{word}" names a recording to be read as it is')
    else:
        yield Choice("heart_artifacts", "remove", "the heart's field is large in MEG")
    if not is_neuromag(plan.info) or plan.design.kind == STORED or has_maxwell_filter(plan.info):
        return
    if has_applied_projectors(plan.info):
        yield Choice("maxwell_filter", "none", "the recording's projectors are already applied")
    else:
        yield Choice("maxwell_filter", "sss", "this is Neuromag data that has not been MaxFiltered")


def choices(plan: RunPlan, settings: Settings) -> Iterator[Choice]:
    """The preset's choices for the task of which this run is the example."""
    design, skipped = plan.design, _skipped(plan.design, settings)
    paradigm = paradigm_of(design, plan.recording.task, _trials(design, settings, skipped.value))
    if design.kind == TRIALS and design.cuttable_roles:
        yield skipped
    if design.kind != STORED:
        yield from _window(paradigm)
        yield from _band(plan, paradigm)
    yield _method(plan, paradigm)
    yield _eyes(plan, paradigm)
    yield from _meg(plan, paradigm)

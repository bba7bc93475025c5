"""The stages plan and load: from a recording's name to its epochs, and each channel's role."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from .. import private_mne
from ..cleaning.decisions import Roles
from ..cleaning.groups import Source, by_type, find_groups
from ..cleaning.sss_subspace import Subspace
from ..core.arrays import Floats
from ..dataset.cutting import LoadedRun, load_run
from ..dataset.design.task import Designs
from ..dataset.layout import Participant, Recording
from ..dataset.plan import RunPlan, plan_run, with_links
from ..dataset.workspace import Workspace
from ..errors import AppError
from ..notices import Notices
from ..options.settings import Settings
from ..quality.bridges import bridged_pairs, is_only_noise
from ..quality.diagnostics import Arrays, figure_arrays_before
from ..quality.precision import Spread, spread
from . import reference
from .manual.corrections import Corrections, fitting
from .steps import ready_to_filter

BEYOND_REPAIR = "flat or not finite, and beyond repair"
NO_CHANNELS = (
    "Every M/EEG channel is marked bad, flat or not finite. Check the recording and its "
    "channels.tsv."
)


@dataclass(frozen=True)
class Request:
    """What is asked for one participant."""

    settings: Settings
    participant: Participant
    designs: Designs
    corrections: Corrections


@dataclass(frozen=True)
class Loaded(LoadedRun):
    """A run that is ready to be decided on."""

    roles: Roles
    common_mode: Floats | None
    """(trials, times), what the stage subtract takes from the EEG for ``--eeg-reference``."""
    spread: Spread
    """The trials' spread before any cleaning."""
    figure_arrays: Arrays
    """What the report draws of the signal before any cleaning."""
    bridged: list[list[str]]
    """Pairs of electrodes."""
    subspace: Subspace | None
    """What the MEG spans, if it has had SSS."""

    def source(self, epochs: mne.BaseEpochs) -> Source:
        """The run's epochs or their copy for detection, with the cells known to be bad."""
        return Source(epochs, self.flat, self.non_finite, self.marked)


def plan(recording: Recording, request: Request) -> RunPlan:
    """Open a run, and refuse a correction or a reference that does not fit it."""
    planned = plan_run(request.participant, recording, request.designs, request.settings)
    corrections, waiting = fitting(planned, request.corrections.get(recording.label, []))
    planned = replace(planned, notices=(*planned.notices, *waiting))
    if called_good := {c.channel for c in corrections if c.trial is None and c.decision == "good"}:
        info = planned.info.copy()
        info["bads"] = [name for name in info["bads"] if name not in called_good]
        planned = replace(planned, opened=replace(planned.opened, info=info))
    reference.check_reference(planned, request.settings)
    return planned


def _roles(run: LoadedRun, notices: Notices) -> Roles:
    """A channel type that is mostly dead is set aside, not fitted."""
    info = run.epochs.info
    candidates = [name for name in info.ch_names if name not in run.references]
    mostly_broken = (run.flat | run.non_finite).mean(axis=0) > 0.5
    set_aside: list[str] = []
    for group in by_type(info, set(candidates) - set(info["bads"])):
        dead = np.compress(mostly_broken[group.picks(info)], group.names).tolist()
        if len(dead) > len(group.names) / 2:
            set_aside += dead
    alive = [name for name in candidates if name not in set_aside]
    groups, unplaced = find_groups(info, notices, alive)
    if not groups:
        raise AppError(NO_CHANNELS)
    return Roles(
        names=tuple(info.ch_names),
        groups=tuple(groups),
        marked=tuple(info["bads"]),
        unplaced=tuple(unplaced),
        references=run.references,
        set_aside=dict.fromkeys(set_aside, BEYOND_REPAIR),
    )


def load(planned: RunPlan, settings: Settings, workspace: Workspace) -> Loaded:
    """Read, filter and cut a run."""
    run = load_run(
        ready_to_filter(with_links(planned, settings), workspace.n_jobs), settings, workspace
    )
    # The plan keeps the header that the Maxwell filter left, but not the signal.
    opened = replace(planned.opened, info=run.plan.info)
    run = replace(run, plan=replace(run.plan, opened=opened))
    notices = Notices(run.notices)
    roles = _roles(run, notices)
    common_mode = None
    if settings.eeg_reference:
        common_mode = reference.find_common_mode(run, roles, run.epochs)
    less = None if common_mode is None else (reference.shifted_channels(run, roles), common_mode)
    electrodes = [name for group in roles.groups if group.kind == "eeg" for name in group.names]
    electrodes = [name for name in electrodes if name not in roles.marked]
    if is_only_noise(run.epochs, electrodes):
        notices.concern(
            "only-noise",
            "The EEG channels share no signal, so they seem to hold only noise. On a head they "
            "always do. Check that the cap was connected, and that these are not components.",
        )
    subspace = Subspace.of(run.epochs.info, private_mne.samples(run.epochs))
    run = replace(run, facts=replace(run.facts, confined_to_sss=subspace is not None))
    return Loaded(
        **vars(replace(run, notices=tuple(notices), concerns=run.concerns + notices.concerns)),
        roles=roles,
        common_mode=common_mode,
        spread=spread(run, workspace.n_jobs, less=less),
        figure_arrays=figure_arrays_before(run.epochs, roles, workspace.n_jobs, less),
        bridged=bridged_pairs(run.epochs, electrodes, run.flat | run.non_finite),
        subspace=subspace,
    )

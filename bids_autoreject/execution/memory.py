"""How much memory a pool of runs needs, from its headers.

The factors are measured: ``make bench ARGS=memory`` holds the estimate against the true peak.
"""

from contextlib import suppress

from ..cleaning.groups import CLEANED_TYPES
from ..core.thresholds import channels_at_once as fitted_at_once
from ..dataset.filtering import MOST_THREADS, channels_at_once
from ..dataset.plan import RunPlan
from ..dataset.sketching import has_sketch, sketch_lengths
from ..dataset.workspace import go_to_disk, held_bytes
from ..errors import AppError, Exit
from ..formats.scratch import WINDOW_BYTES, disks, is_large
from ..options.resources import address_space_limit, available_cpus, available_memory
from ..options.settings import Settings
from ..pipeline import load
from ..pipeline.loading_steps import longest_stretch
from ..pipeline.step import MemoryNeed
from ..pipeline.steps import STEPS
from ..quality.diagnostics import TRACE_POINTS
from .survey import Survey

BASE_MEMORY = 350 * 10**6
_MAPPED_BYTES = 1.2 * WINDOW_BYTES
_COPIES_PER_FILTER = 2.5
_REPAIRED_SHARE, _MOST_REPAIRED_BYTES = 0.25, 128 << 20
_BYTES_PER_TRIAL_AND_THREAD = 2000
_SEARCH_BYTES_PER_BIN = 450
# The libraries that write an export hold several copies of what they write.
_EEGLAB_COPIES, _FIF_COPIES, _BRAINVISION_COPIES = 2.3, 1.2, 4.8


def memory_budget(settings: Settings) -> int:
    """Bytes for all participants in flight."""
    return int(settings.mem_gb * 1e9) if settings.mem_gb else available_memory()


def _files_count(settings: Settings) -> bool:
    """Whether mapped files take memory: under a limit on address space, or for want of a disk."""
    return bool(address_space_limit()) or not disks(settings.output_dir)


def _in_memory(n_bytes: float, settings: Settings) -> float:
    """The memory taken by an array that goes to a mapped file if it is large."""
    return 0 if is_large(n_bytes) and not _files_count(settings) else n_bytes


def _needs_of_steps(plan: RunPlan, settings: Settings) -> list[MemoryNeed]:
    return [step.memory(plan, settings) for step in STEPS]


def _loading(plan: RunPlan, settings: Settings, threads: int) -> float:
    """The longest stretch of signal, and the channels that the threads are filtering."""
    n_channels, needs = plan.info["nchan"], _needs_of_steps(plan, settings)
    n_times, padded = longest_stretch(plan)
    at_once = min(channels_at_once(padded) * min(threads, MOST_THREADS), n_channels)
    copies = _COPIES_PER_FILTER + 2 * plan.window.ratio * (plan.window.ratio > 1)
    stretch = 8 * n_channels * n_times
    filtering = (
        plan.opened.copies_held * plan.raw_bytes
        + sum(need.beside_filter for need in needs)
        + stretch * (not (is_large(stretch) and disks(settings.output_dir)))
        + 8 * padded * at_once * copies
    )
    return float(max(filtering, *(need.alone for need in needs)))


def _sketches(plans: list[RunPlan], settings: Settings) -> tuple[float, float]:
    """The runs in coarse bins, and what it takes besides to find the eyes and the heart in them."""
    bins = [has_sketch(plan) * sum(sketch_lengths(plan).values()) for plan in plans]
    sizes = [4 * plan.info["nchan"] * count for plan, count in zip(plans, bins, strict=True)]
    on_disk = go_to_disk(plans) and not _files_count(settings)
    learning = sum(need.beside_sketches for need in _needs_of_steps(plans[0], settings))
    # That is for the most sensors near the eyes, and a cap has about a sixth of its own there.
    share = min(max(plan.info["nchan"] for plan in plans) / 300 + 0.3, 1)
    search = share * (_SEARCH_BYTES_PER_BIN * sum(bins) + learning)
    return 0 if on_disk else sum(_in_memory(size, settings) for size in sizes), search


def _fitting(plans: list[RunPlan], settings: Settings, threads: int) -> float:
    """What the largest channel type needs beside the epochs."""
    types, window = plans[0].info.get_channel_types(), plans[0].window
    n_trials, n_channels = (
        sum(len(plan.cut) for plan in plans),
        max(map(types.count, CLEANED_TYPES)),
    )
    if not (per_channel := 8 * n_trials * window.n_times) * n_channels:
        return 0
    interpolated = per_channel * fitted_at_once(n_trials, n_channels, window.n_times)
    repaired = min(_REPAIRED_SHARE * per_channel * n_channels, _MOST_REPAIRED_BYTES)
    traces = n_trials * len(types) * min(window.n_times, TRACE_POINTS)
    searching = min(threads, n_channels) * n_trials * _BYTES_PER_TRIAL_AND_THREAD
    return _in_memory(interpolated, settings) + repaired + traces + searching


def _exporting(plan: RunPlan, settings: Settings, threads: int) -> float:
    """Exports are made one run at a time, once the pool has been let go."""
    needs = [0.0]
    if "eeglab" in settings.export:
        needs.append((_EEGLAB_COPIES + bool(plan.info["projs"])) * plan.epochs_bytes)
    if "continuous" in settings.export:
        whole = 8 * plan.info["nchan"] * plan.opened.clock.duration * plan.window.sfreq
        copies = _FIF_COPIES if plan.recording.datatype == "meg" else _BRAINVISION_COPIES
        copies += any(need.beside_export for need in _needs_of_steps(plan, settings))
        needs += [copies * whole, whole + _loading(plan, settings, threads)]
    return max(needs)


def memory_needed(plans: list[RunPlan], settings: Settings) -> int:
    """Peak bytes, if this pool gets all the CPUs."""
    if not plans:
        return BASE_MEMORY
    threads, held = settings.nprocs or available_cpus(), float(held_bytes(plans))
    if go_to_disk(plans):
        held = 2 * held if _files_count(settings) else _MAPPED_BYTES
    loading = max(_loading(plan, settings, threads) for plan in plans)
    exporting = max(_exporting(plan, settings, threads) for plan in plans)
    sketches, search = _sketches(plans, settings)
    beside = max(sketches + max(loading, search), _fitting(plans, settings, threads))
    return int(BASE_MEMORY + max(held + beside, exporting))


def too_large(label: str, needed: int, budget: int, code: Exit) -> AppError:
    """The refusal of a participant that cannot fit."""
    return AppError(
        f"sub-{label} needs an estimated {needed / 1e9:.2f} GB of memory, "
        f"and {budget / 1e9:.2f} GB "
        "is allowed. Raise --mem-gb, or the memory of the job or Dask worker. Or lower the need "
        "with --fit-scope run, --resample, --conditions, shorter epochs, fewer --nprocs, or "
        "without --export. If TMPDIR and the output folder are both in memory (tmpfs), set "
        "TMPDIR to a disk.",
        code,
    )


def participant_memory(survey: Survey) -> int:
    """Bytes for the largest pool, from the headers of the runs that open."""
    needs = [BASE_MEMORY]
    for pool in survey.pools():
        plans, request = [], survey.request_for(pool)
        for recording in pool.values():
            with suppress(Exception):  # it is reported when its turn comes
                plans.append(load.plan(recording, request))
        needs.append(memory_needed(plans, request.settings))
    return max(needs)


def rough_participant_memory(survey: Survey) -> int:
    """A generous guess from file sizes, which spares opening the headers of small datasets."""
    files = (p for r in survey.selected for p in survey.participant.companions(r) if p.is_file())
    return BASE_MEMORY + 40 * sum(path.stat().st_size for path in files)

"""How much memory a pool of runs needs, from its headers."""

from ..cleaning.groups import CLEANED_TYPES
from ..dataset.plan import RunPlan
from ..errors import AppError, Exit
from ..options.resources import available_memory
from ..options.settings import Settings

BASE_MEMORY = 350 * 10**6
_EXPORT_COPIES = 4.5


def memory_budget(settings: Settings) -> int:
    """Bytes for all participants in flight."""
    return int(settings.mem_gb * 1e9) if settings.mem_gb else available_memory()


def memory_needed(plans: list[RunPlan], settings: Settings) -> int:
    """Peak bytes: the pooled epochs, plus a raw run (loading) or a working copy (fitting)."""
    if not plans:
        return BASE_MEMORY
    pooled, types = sum(plan.epochs_bytes for plan in plans), plans[0].info.get_channel_types()
    largest_group = max(types.count(kind) for kind in CLEANED_TYPES)
    working_copy = pooled * largest_group / len(types)
    copies = working_copy * (2.5 if settings.method == "refined" else 1.5)
    # The interpolated trials exist for 68 channels at a time.
    augmented = working_copy * min(68 / largest_group, 1)
    # Each thread holds some channels' trials several times over; few channels make that count.
    scratch = 14 * working_copy / largest_group
    loading = 1.2 * max(plan.raw_bytes for plan in plans)
    held = pooled * (2.1 if settings.detect_l_freq else 1.1)
    # The libraries that write an export hold several copies of what they write.
    exporting = max(
        _EXPORT_COPIES * max(plan.raw_bytes for plan in plans) * ("continuous" in settings.export),
        _EXPORT_COPIES * max(plan.epochs_bytes for plan in plans) * ("eeglab" in settings.export),
    )
    return int(BASE_MEMORY + max(held + max(loading, copies + augmented + scratch), exporting))


def too_large(label: str, needed: int, budget: int, code: Exit) -> AppError:
    """The refusal of a participant that cannot fit."""
    return AppError(
        f"sub-{label} needs an estimated {needed / 1e9:.2f} GB of memory, "
        f"and {budget / 1e9:.2f} GB "
        "is allowed. Raise --mem-gb or the job's memory, or lower the need with --fit-scope run, "
        "--resample, --conditions or shorter epochs.",
        code,
    )

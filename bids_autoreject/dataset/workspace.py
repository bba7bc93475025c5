"""The threads and the room that a pool of runs is worked on with."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Resources, Singles
from ..formats.scratch import AVAILABLE, Scratch
from .plan import RunPlan

POOL_BYTES = 10**9
"""Up to this size, the epochs of the runs that are fitted together stay in memory."""


def held_bytes(plans: Iterable[RunPlan]) -> int:
    """The epochs of these runs, and their high-passed copies."""
    return sum(plan.epochs_bytes * (1 + bool(plan.processing.detect_l_freq)) for plan in plans)


def go_to_disk(plans: Iterable[RunPlan]) -> bool:
    """Whether these runs' epochs together are too large for memory."""
    return AVAILABLE and held_bytes(plans) > POOL_BYTES


@dataclass(frozen=True)
class Workspace:
    """No result depends on it."""

    n_jobs: int
    scratch: Scratch
    epochs_on_disk: bool = False

    def for_pool(self, plans: Iterable[RunPlan]) -> "Workspace":
        """The workspace for runs that are to be held at the same time."""
        return replace(self, epochs_on_disk=go_to_disk(plans))

    @property
    def resources(self) -> Resources:
        """The threads and the room, as the algorithm takes them."""
        return Resources(self.n_jobs, self.scratch.allocate, self.epochs_on_disk)

    def for_epochs(self, shape: tuple[int, ...]) -> Floats:
        """Room for a run's epochs."""
        return self.scratch.on_disk(shape) if self.epochs_on_disk else np.empty(shape)

    def for_sketch(self, shape: tuple[int, int]) -> Singles:
        """Room for a run in coarse bins, in single precision."""
        size = shape[0] * shape[1]
        make = self.scratch.on_disk if self.epochs_on_disk else self.scratch.allocate
        return make((size // 2 + 1,)).view(np.float32)[:size].reshape(shape)

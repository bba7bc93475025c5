"""What was decided for one run, over all its channels. Arrays are read-only."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..notices import Notice
from .groups import Group
from .model import Model, Reason
from .repairs import Repairs

Array = TypeVar("Array", Bools, Floats, Ints)


def changed(array: Array, where: Any, value: Any) -> Array:
    """A read-only copy of ``array`` that has ``value`` at ``where``."""
    copy = array.copy()
    copy[where] = value
    copy.flags.writeable = False
    return copy


def filled(shape: int | tuple[int, ...], value: float) -> Any:
    """A read-only array of one value."""
    return np.broadcast_to(value, shape)


@dataclass(frozen=True)
class Roles:
    """The part that each of a run's channels plays."""

    names: tuple[str, ...]
    groups: tuple[Group, ...]
    """The channels that are examined."""
    marked: tuple[str, ...] = ()
    """Bad according to the dataset."""
    unplaced: tuple[str, ...] = ()
    references: tuple[str, ...] = ()
    """Declared reference electrodes, which are flat by right."""
    set_aside: Mapping[str, str] = field(default_factory=dict)
    """Newly marked bad because they cannot be repaired, with the reason."""

    def columns(self, names: tuple[str, ...] | list[str]) -> Ints:
        """The indices of some channels."""
        index = {name: position for position, name in enumerate(self.names)}
        return np.array([index[name] for name in names], int)


@dataclass(frozen=True)
class Cells:
    """Arrays (cut trials, channels)."""

    reason: Ints
    repaired: Bools
    examined: Bools
    manual: Bools
    ptp: Floats
    oversized: Bools
    """Far larger than the other channels suggest."""

    @classmethod
    def unexamined(cls, shape: tuple[int, ...]) -> "Cells":
        """The cells as they are before any decision."""
        no = filled(shape, False)
        return cls(filled(shape, Reason.NONE.value), no, no, no, filled(shape, np.nan), no)

    def having(self, where: Any, **values: Any) -> "Cells":
        """A copy in which the named arrays have these values at ``where``."""
        arrays = {name: changed(getattr(self, name), where, new) for name, new in values.items()}
        return replace(self, **arrays)


@dataclass(frozen=True)
class Fit:
    """The model of one channel type, which pooled runs share, and this run's repairs by it."""

    model: Model
    repairable: bool
    runs: tuple[str, ...]
    n_trials: int
    n_channels: int
    """The most that were examined in a trial."""
    repairs: Repairs | None
    """The repairs, or None if nothing is repaired in any of the runs."""


@dataclass(frozen=True)
class RunDecisions:
    """The method's decisions, with the user's corrections laid over them."""

    roles: Roles
    cells: Cells
    thresholds: Floats
    """Each channel's threshold, or NaN if it has none."""
    dropped: Bools
    manual_trials: Bools
    remarks: Mapping[int, str] = field(default_factory=dict)
    """Why a trial is dropped, or that it was decided by hand."""
    fits: Mapping[str, Fit] = field(default_factory=dict)
    corrections: tuple[Mapping[str, Any], ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def bad(self) -> Bools:
        """The bad cells, without those of channels that are set aside whole."""
        set_aside = np.isin(self.roles.names, list(self.roles.set_aside))
        return np.asarray((self.cells.reason != Reason.NONE) & ~set_aside)

    @property
    def bad_channels(self) -> list[str]:
        """The channels that are still bad after the repairs."""
        roles = self.roles
        interpolated = (self.cells.reason == Reason.MARKED).any(axis=0) & np.isin(
            roles.names, roles.marked
        )
        bad = np.isin(roles.names, [*roles.marked, *roles.set_aside]) & ~interpolated
        return [name for name, is_bad in zip(roles.names, bad, strict=True) if is_bad]

    def noting(self, *notices: Notice) -> "RunDecisions":
        """A copy with further notices."""
        return replace(self, notices=(*self.notices, *notices))

    def setting_aside(self, channels: Mapping[str, str]) -> "RunDecisions":
        """A copy in which these, and no others, are set aside."""
        return replace(self, roles=replace(self.roles, set_aside=channels))

"""Signals that are picked, ordered and patched without a copy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiled.library import call
from .arrays import Floats, Ints


@dataclass(frozen=True)
class Rows:
    """An array of signals, held as their addresses. An index never reaches the times."""

    addresses: NDArray[np.uintp]
    n_times: int
    owners: tuple[Floats, ...]
    """The arrays that the addresses lie in, which must outlive them."""

    @classmethod
    def of(cls, array: Floats) -> "Rows":
        """The signals of ``array`` (..., T), which is copied only if C could not read it."""
        if not cls.can_view(array):
            array = np.array(array, np.float64, order="C")
        addresses = np.array(array.ctypes.data)
        for size, stride in zip(array.shape[:-1], array.strides[:-1], strict=True):
            addresses = addresses[..., None] + stride * np.arange(size)
        return cls(addresses.astype(np.uintp), array.shape[-1], (array,))

    @staticmethod
    def can_view(array: Floats) -> bool:
        """Whether each signal is a run of doubles."""
        is_dense = array.strides[-1] == array.itemsize or array.shape[-1] == 1
        return array.dtype == np.float64 and is_dense and array.flags.aligned

    @classmethod
    def join(cls, parts: Sequence["Rows"], axis: int = 0) -> "Rows":
        """Join signals as ``np.concatenate`` does."""
        addresses = np.concatenate([part.addresses for part in parts], axis)
        return cls(addresses, *_shared(parts))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the signals, with the times last."""
        return (*self.addresses.shape, self.n_times)

    @property
    def table(self) -> NDArray[np.uintp]:
        """The addresses in C order."""
        return np.ascontiguousarray(self.addresses)

    def __len__(self) -> int:
        return len(self.addresses)

    def __getitem__(self, where: Any) -> "Rows":
        return Rows(np.asarray(self.addresses[where]), self.n_times, self.owners)

    def __reduce__(self) -> Any:
        raise TypeError("Addresses mean nothing in a copy of their arrays.")

    def transposed(self) -> "Rows":
        """The same signals with the axes before the times in reverse order."""
        return replace(self, addresses=self.addresses.T)

    def repeated(self, *shape: int) -> "Rows":
        """The same signals, repeated as by ``np.broadcast_to``."""
        return replace(self, addresses=np.broadcast_to(self.addresses, shape))

    def at(self, times: Ints) -> Floats:
        """One sample of each signal; ``times`` is broadcast against them."""
        offsets = (8 * np.arange(self.n_times, dtype=np.uintp))[times]
        return Rows(self.addresses + offsets, 1, self.owners).copy()[..., 0]

    def having(self, where: Any, other: "Rows") -> "Rows":
        """A view with the signals of ``other`` at ``where``. No sample changes."""
        addresses = self.addresses.copy()
        addresses[where] = other.addresses
        return Rows(addresses, *_shared([self, other]))

    def copy(self) -> Floats:
        """The samples."""
        samples = np.empty(self.shape)
        call("gather", self.table, self.addresses.size, self.n_times, samples)
        return samples


def _shared(parts: Sequence[Rows]) -> tuple[int, tuple[Floats, ...]]:
    (n_times,) = {part.n_times for part in parts}
    return n_times, tuple({id(owner): owner for part in parts for owner in part.owners}.values())

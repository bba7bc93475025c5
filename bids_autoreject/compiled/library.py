"""Load the library that suits this processor, and call into it."""

import ctypes
import subprocess
from functools import cache

import numpy as np

from ..errors import AppError, describe
from . import build


def usable_variants() -> list[str]:
    """The variants of the library that this processor runs, the quickest last."""
    simd = np.show_config(mode="dicts").get("SIMD Extensions", {})
    features = {*simd.get("baseline", ()), *simd.get("found", ())}
    has_avx2 = "X86_V3" in features or {"AVX2", "FMA3"} <= features
    return [variant for variant in build.VARIANTS if variant == "portable" or has_avx2]


def load(variant: str) -> ctypes.CDLL:
    """Installation builds it. Only in a checkout whose C files are newer is it built here."""
    path = build.FOLDER / build.library_name(variant)
    try:
        if not path.exists():
            build.build(build.FOLDER)
        return ctypes.CDLL(str(path))
    except (OSError, subprocess.CalledProcessError) as error:
        raise AppError(
            f"The compiled engine {path} cannot be loaded or built ({describe(error)}). "
            "Install bids_autoreject again with pip, on this machine."
        ) from error


@cache
def _library() -> ctypes.CDLL:
    return load(usable_variants()[-1])


def call(name: str, *arguments: np.ndarray | int | None) -> None:
    """Run a C function on arrays in C order and whole numbers. Other threads go on meanwhile."""
    converted: list[object] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if not argument.flags.c_contiguous:
                raise ValueError(f"{name} takes arrays in C order.")
            converted.append(ctypes.c_void_p(argument.ctypes.data))
        else:
            converted.append(None if argument is None else ctypes.c_int64(argument))
    if getattr(_library(), name)(*converted):
        raise MemoryError

"""EEG positions by channel name, from MNE's templates or a montage file."""

import os
import re
from collections.abc import Sequence
from functools import cache

import mne

from ...core.arrays import Floats
from ...errors import AppError, Exit, describe
from ...notices import listing
from ..signal.opened import quiet_mne
from .channels import plain_name

TEN_FIVE = "colin27_1005"
# Numbered names say nothing of a place, so these count only when the whole net is there.
_NUMBERED = (
    *("biosemi128", "biosemi160", "biosemi256"),
    *("GSN-HydroCel-128", "GSN-HydroCel-129", "GSN-HydroCel-256", "GSN-HydroCel-257"),
    *("GSN-HydroCel-64_1.0", "GSN-HydroCel-65_1.0"),
)
_WHOLE_NET = 0.95
# Older and clinical names, with the nearest site of the 10-5 system.
_OLD_SITES = {
    "t1": "ft9",
    "t2": "ft10",
    "cb1": "i1",
    "cb2": "i2",
    "in": "iz",
    "t3": "t7",
    "t4": "t8",
    "t5": "p7",
    "t6": "p8",
    "a1": "m1",
    "a2": "m2",
    "m1": "tp9",
    "m2": "tp10",
    "lm": "m1",
    "rm": "m2",
    "lmas": "m1",
    "rmas": "m2",
    "lmast": "m1",
    "rmast": "m2",
}
_EARS = {"a1", "a2", "m1", "m2"}


def template(name: str) -> dict[str, Floats]:
    """Positions in head coordinates, by plain name. A file is named by its absolute path."""
    # A Dask worker lives on while the user edits the file.
    is_file = os.path.isabs(name) and os.path.isfile(name)
    return _read_template(name, os.path.getmtime(name) if is_file else None)


@cache
def _read_template(name: str, modified: float | None) -> dict[str, Floats]:
    try:
        with quiet_mne():
            if modified is None:
                montage = mne.channels.make_standard_montage(
                    re.sub("^standard_", "colin27_", name)  # as MNE named them until 1.14
                )
            else:
                montage = mne.channels.read_custom_montage(name)
            to_head = mne.channels.compute_native_head_t(montage, on_missing="ignore")
    except Exception as error:  # the montage readers raise whatever the text provokes
        cause = "there is no such file or template" if modified is None else describe(error)
        known = listing(mne.channels.get_builtin_montages(), 50)
        raise AppError(
            f"--montage {name}: {cause}. Give a montage file or one of {known}.", Exit.USAGE
        ) from error
    positions = montage.get_positions()["ch_pos"]
    return {plain_name(n): mne.transforms.apply_trans(to_head, xyz) for n, xyz in positions.items()}


def _sites(names: Sequence[str]) -> dict[str, str]:
    """Each channel's electrode. A pair is one site only against an ear or a common reference."""
    pairs = {name: plain_name(name).partition("-")[::2] for name in names}
    seconds = [second for _, second in pairs.values() if second]
    common = {second for second in seconds if seconds.count(second) > max(len(names) / 2, 1)}
    return {
        name: first
        for name, (first, second) in pairs.items()
        if not second or (second in _EARS | common and first not in _EARS)
    }


def are_bipolar(names: Sequence[str]) -> bool:
    """Whether most names are those of pairs that share no reference, such as ``Fp1-F7``."""
    known = template(TEN_FIVE).keys() | _OLD_SITES.keys()
    pairs = (plain_name(name).split("-") for name in set(names) - _sites(names).keys())
    return sum(set(pair) <= known for pair in pairs) > len(names) / 2


def look_up(names: Sequence[str], montage: str) -> dict[str, Floats]:
    """The positions of those channels that the montage knows."""
    known = template(montage)
    sites = {
        name: site if site in known else _OLD_SITES.get(site)
        for name, site in _sites(names).items()
    }
    return {name: known[site] for name, site in sites.items() if site in known}


def standard_sites(names: Sequence[str]) -> dict[str, Floats]:
    """The channels with 10-5 names, unless those are accidents of a numbered net (A1, C3, F4)."""
    found = look_up(names, TEN_FIVE)
    numbered = [
        name for name in names if name not in found and re.fullmatch(r"[a-h]\d+", plain_name(name))
    ]
    return found if len(numbered) < len(found) else {}


def best_template(names: Sequence[str]) -> tuple[str, dict[str, Floats]]:
    """The template that places most of the channels, and those positions."""
    best = TEN_FIVE, standard_sites(names)
    if len(best[1]) < len(names) / 2 and len(names) > 60:
        for montage in _NUMBERED:
            found = look_up(names, montage)
            whole = len(found) >= max(_WHOLE_NET * len(template(montage)), 0.85 * len(names))
            if whole and len(found) > len(best[1]):
                best = montage, found
    return best

"""The two helpers that scripts import from ``autoreject.utils``."""

from typing import Any

_TITLE_POINTS, _TEXT_POINTS = 19, 17


def set_matplotlib_defaults(plt: Any, style: str = "ggplot") -> None:
    """Give ``matplotlib.pyplot`` a style, and lettering that is large enough for print."""
    plt.style.use(style)
    plt.rc("axes", labelsize=_TITLE_POINTS, titlesize=_TITLE_POINTS)
    plt.rc(("xtick", "ytick"), labelsize=_TEXT_POINTS)
    plt.rc("legend", fontsize=_TEXT_POINTS)


def interpolate_bads(
    inst: Any, picks: Any, *, reset_bads: bool = True, mode: str = "accurate"
) -> Any:
    """MNE's ``inst.interpolate_bads``, in place, for those of the bad channels that are picked."""
    from .cleaning.picking import picked_names

    picked = picked_names(inst.info, picks)
    others = [name for name in inst.info["bads"] if name not in picked]
    return inst.interpolate_bads(reset_bads=reset_bads, mode=mode, exclude=others)

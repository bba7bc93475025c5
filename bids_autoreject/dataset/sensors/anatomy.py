"""Slices of the anatomical image that a dataset names for its intracranial contacts."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...formats.text import require_content

_PIXELS = 200


def slices_through(path: Path, point: Floats) -> dict[str, Any]:
    """Sagittal, coronal and axial planes through ``point`` (mm), on the image's RAS axes.

    ``planes`` is (3, pixels, pixels), rows first, and ``axes`` (3, pixels) holds x, y and z in mm.
    """
    import nibabel
    from nibabel.affines import apply_affine
    from scipy.ndimage import map_coordinates

    require_content(path)
    image: Any = nibabel.load(path)
    volume = np.nan_to_num(image.get_fdata(dtype=np.float32).reshape(*image.shape[:3], -1)[..., 0])
    corners = apply_affine(
        image.affine, np.array(list(np.ndindex(2, 2, 2))) * (np.array(volume.shape) - 1)
    )
    axes = np.linspace(corners.min(axis=0), corners.max(axis=0), _PIXELS).T
    planes = []
    for normal, (across, up) in enumerate([(1, 2), (0, 2), (0, 1)]):
        world = np.empty((_PIXELS, _PIXELS, 3))
        world[..., normal], world[..., across], world[..., up] = (
            point[normal],
            axes[across],
            axes[up, :, None],
        )
        voxels = apply_affine(np.linalg.inv(image.affine), world)
        planes.append(map_coordinates(volume, np.moveaxis(voxels, -1, 0), order=1))
    low, high = np.percentile(planes, [0, 99.5])
    grey = np.clip((np.array(planes) - low) / ((high - low) or 1), 0, 1)
    return {"planes": (grey * 255).astype(np.uint8), "axes": axes}

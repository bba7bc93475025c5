"""Checks for damage that MNE reads past, which would give a shorter or mistimed run."""

import re
from pathlib import Path

from ..errors import AppError

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def damaged(path: Path, cause: str) -> AppError:
    """The error for a file that is present but cannot be trusted."""
    return AppError(f"{path} is damaged: {cause.rstrip('.')}. Restore it or download it again.")


def check_edf(path: Path) -> None:
    """Refuse an EDF or BDF file that is cut short, or has pauses between its records."""
    with path.open("rb") as file:
        header = file.read(256).replace(b"\0", b" ")
        n_signals, n_records = int(header[252:256]), int(header[236:244])
        signals = file.read(256 * n_signals).replace(b"\0", b" ")
        width = 3 if header[0] == 255 else 2
        sizes = [width * int(signals[216 * n_signals + 8 * i :][:8]) for i in range(n_signals)]
        start = 256 * (n_signals + 1)
        present = (path.stat().st_size - start) // sum(sizes)
        if present < n_records:
            raise damaged(path, f"it is truncated, with {present} of its {n_records} data records")
        if header[195:197] != b"+D":
            return
        # The first annotation of each record is that record's time.
        index = signals[: 16 * n_signals].index(b"DF Annotations") // 16
        times = []
        for record in (0, present - 1):
            file.seek(start + record * sum(sizes) + sum(sizes[:index]))
            times.append(float(file.read(sizes[index]).partition(b"\x14")[0]))
    if abs(times[1] - times[0] - (present - 1) * float(header[244:252])) > 1e-3:
        raise AppError(
            f"{path} is discontinuous (EDF+D), so its events cannot be placed safely. Save each "
            "continuous stretch as a run."
        )


def header_field(header: str, key: str) -> str:
    """A value in a BrainVision header, or nothing."""
    found = re.search(rf"^{key}\s*=(.*)$", header, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else ""


def check_brainvision(header: str, data: Path) -> None:
    """Refuse a data file that stops within a sample, or short of what its header promises."""
    width = _SAMPLE_BYTES.get(header_field(header, "BinaryFormat"))
    if width and header_field(header, "DataFormat") == "BINARY":
        n_samples, rest = divmod(
            data.stat().st_size, width * int(header_field(header, "NumberOfChannels"))
        )
        if rest or n_samples < int(header_field(header, "DataPoints") or 0):
            raise damaged(data, f"it is truncated, after {n_samples} samples")

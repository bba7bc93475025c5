"""pymef, where it is installed and can be trusted."""

import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...compiled.build import HERE
from ...errors import AppError

_HAS_WHEEL = HERE.processor == "x86_64" or sys.platform == "darwin"
_BUILD_IT = (
    'With a C compiler, run: CFLAGS="-O2 -fsigned-char" pip install --no-cache-dir --no-deps '
    "--force-reinstall pymef. Or use the container image, or convert the file to EDF or NWB."
)


@cache
def _reads_what_it_writes(session_class: Any) -> bool:
    """Whether pymef reads its own files right.

    Its C takes ``char`` to be signed. On ARM Linux it is not, and every fall reads as a rise.
    """
    samples = np.array([0, -3, 5, -100, 90, 0] * 50, np.int32)
    with tempfile.TemporaryDirectory() as scratch:
        path = str(Path(scratch, "probe.mefd"))
        session = session_class(path, None, new_session=True)
        details = {"sampling_frequency": 100, "start_sample": 0}, {"recording_time_offset": 0}
        session.write_mef_ts_segment_metadata("a", 0, None, None, 10**6, 4 * 10**6, *details)
        session.write_mef_ts_segment_data("a", 0, None, None, 100, samples)
        found = session_class(path, None).read_ts_channels_sample(["a"], [0, len(samples)])
    return np.array_equal(found[0], samples)


def open_session(path: Path) -> Any:
    """pymef's ``MefSession``. Without a sound pymef, only this format is refused."""
    try:
        from pymef.mef_session import MefSession
    except ImportError as error:
        fix = "Run: pip install pymef"
        if not _HAS_WHEEL:
            fix = f"It has no wheel for {HERE.processor}, so it was not installed. {_BUILD_IT}"
        raise AppError(f"{path}: MEF3 needs the pymef package ({error}). {fix}") from error
    if not _HAS_WHEEL and not _reads_what_it_writes(MefSession):
        raise AppError(f"{path}: this build of pymef decodes MEF3 samples wrongly. {_BUILD_IT}")
    return MefSession(str(path), None)

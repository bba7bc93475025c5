"""Folders that the user may not read."""

import ctypes
import os
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's permissions")


def obey_permissions():
    """Root gives up its right to read everything, for the program that it starts next."""
    drop_from_bounding_set = 24
    for capability in (1, 2) if os.geteuid() == 0 else ():
        assert ctypes.CDLL(None).prctl(drop_from_bounding_set, capability, 0, 0, 0) == 0


@pytest.mark.parametrize("closed", ["sub-1", "sub-1/ses-b", "sub-1/ses-b/eeg"])
def test_a_folder_that_cannot_be_read_is_named_and_stops_nobody_else(ds, closed):
    for stem in ("sub-1_ses-a", "sub-1_ses-b", "sub-2_ses-a"):
        ds.add(stem=f"{stem}_task-x")
    (ds.root / closed).chmod(0)
    try:
        said = ds.command(code=74, preexec_fn=obey_permissions)
        ds.command("--participant-label", 2, preexec_fn=obey_permissions)
    finally:
        (ds.root / closed).chmod(0o755)
    assert str(ds.root / closed) in said
    assert "Check its permissions" in said

import os
import shutil
import subprocess

import mne
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from benchmarks.recordings import data_folder

from .helpers import Dataset
from .study import cleaned_study, copy_of

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
mne.set_log_level("error")
threadpool_limits(1)  # the tests run side by side, and idle BLAS threads spin


def need(present, reason):
    """Outsiders skip what they lack; CI must have it all."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    need(
        (data_folder() / "eegbci").is_dir(),
        "needs the public test data: set BIDS_AUTOREJECT_TEST_DATA",
    )
    return data_folder()


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    need(path, "needs Chromium on PATH")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture
def datalad(tmp_path, monkeypatch):
    """Run DataLad, as someone whom git knows."""
    need(shutil.which("datalad") and shutil.which("git-annex"), "needs DataLad and git-annex")
    (home := tmp_path / "home").mkdir()
    (home / ".gitconfig").write_text("[user]\nname = test\nemail = test@example.org\n")
    monkeypatch.setenv("HOME", str(home))

    def run(*words):
        subprocess.run(["datalad", *map(str, words)], check=True, capture_output=True)

    return run


@pytest.fixture
def ds(tmp_path):
    return Dataset(tmp_path)


@pytest.fixture(scope="session")
def _cleaned_study(tmp_path_factory):
    return cleaned_study(tmp_path_factory.mktemp("study"))


@pytest.fixture
def study(_cleaned_study, tmp_path):
    return copy_of(_cleaned_study, tmp_path / "study")

"""Each public name documents its parameters, and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pytest

import bids_autoreject
from bids_autoreject.utils import interpolate_bads

from ..helpers import Dataset, make_raw, plain_epochs

PUBLIC = [*(getattr(bids_autoreject, name) for name in bids_autoreject.__all__), interpolate_bads]
METHODS = ["fit", "transform", "fit_transform", "get_reject_log", "save", "plot", "plot_epochs"]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The folder and the variables that the examples take for granted."""
    ds, raw = Dataset(tmp_path_factory.mktemp("examples")), make_raw(placed=True)
    blinks = np.exp(-(((raw.times[:, None] - np.arange(1.2, 35, 3)) / 0.06) ** 2)).sum(axis=1)
    front = np.array([channel["loc"][1] for channel in raw.info["chs"]])
    raw._data += 2e-4 * np.exp((front - front.max()) / 0.04)[:, None] * blinks
    ds.add(raw, "sub-01_task-faces")
    ds.run("--eye-artifacts", "remove")
    dipole = {"rr": np.array([[0, 0, 0.06]]), "nn": np.eye(3)[:1]}
    space, head = mne.setup_volume_source_space(pos=dipole), mne.make_sphere_model()
    forward = mne.make_forward_solution(raw.info, None, space, head)
    return ds.out.parent, {"raw": raw, "epochs": plain_epochs(raw), "forward": forward}


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_the_example_runs(public, example, monkeypatch):
    monkeypatch.chdir(example[0])
    variables = {name: value.copy() for name, value in example[1].items()}
    test = doctest.DocTestParser().get_doctest(public.__doc__, variables, public.__name__, None, 0)
    with matplotlib.rc_context():
        failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    assert attempted > failed == 0


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_every_parameter_is_described(public):
    for own in [public, *(getattr(public, name) for name in METHODS if hasattr(public, name))]:
        section = inspect.getdoc(own).partition("Parameters\n---")[2].partition("\n\n")[0]
        names = [name for name in inspect.signature(own).parameters if name != "self"]
        assert re.findall(r"^\**(\w+) : ", section, re.MULTILINE) == names


def test_the_reference_page_lists_them_all():
    page = (Path(__file__).parents[2] / "docs/reference.md").read_text()
    listed = re.findall(r"^::: .*\.(\w+)$", page, re.MULTILINE)
    assert sorted(listed) == sorted(public.__name__ for public in PUBLIC)

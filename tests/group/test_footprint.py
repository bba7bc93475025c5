"""scores.tsv says what the cleaning did to each score's channels."""

import mne
import numpy as np
import pytest

from ..helpers import ONSETS, add_pop, make_raw
from ..pipeline.test_eyes import add as add_blinking
from ..study import scores_of, study_file


def scored(ds, *channels):
    text = "".join(f'scores.{c} = {{ channels = "{c}", window = [0.1, 0.3] }}\n' for c in channels)
    said = ds.command("--config", study_file(ds, text), level="group")
    return said, scores_of(ds).set_index(["score", "condition"])


def test_the_shares_of_cells_are_those_of_the_artifacts_table(ds):
    raw = make_raw()
    for onset in ONSETS[:16:2]:
        add_pop(raw, "C3", onset + 0.1)
    raw.info["bads"] = ["Pz"]
    ds.add(raw)
    out = ds.clean()
    said, table = scored(ds, "C3", "Pz")
    cells = out.artifacts.query("channel == 'C3' and action == 'repaired'").trial
    kept = out.trials.dropna(subset="epoch_index")
    for condition, trials in kept.groupby("trial_type").trial:
        assert table.repaired["C3", condition] == pytest.approx(trials.isin(cells).mean(), abs=1e-4)
    assert (table.repaired["Pz", "a"], table.gain["Pz", "a"], table.flagged["C3", "a"]) == (1, 1, 0)
    assert "Score Pz of task x: in sub-01, most of its cells are interpolated" in said
    assert "Score C3 of task x: in sub-01, its conditions differ" in said
    ds.run("--reports-only", level="group")
    assert "Score Pz of task x: in sub-01, most of its" in (ds.out / "group.html").read_text()
    ds.clean("--mark-only")
    assert scored(ds, "C3")[1].flagged["C3", "a"] == table.repaired["C3", "a"]


def test_the_gain_is_near_that_of_a_patch_in_mnes_head_model(data, ds):
    add_blinking(ds)
    out = ds.clean("--eye-artifacts", "remove")
    said, table = scored(ds, "Fp1", "Pz")
    operator = np.load(out.file("_operator.npz"))
    info = out.epochs.pick(operator["eeg/names"].tolist()).info
    head = mne.make_sphere_model("auto", "auto", info)
    for name in ("Fp1", "Pz"):
        row = info.ch_names.index(name)
        axis = info["chs"][row]["loc"][:3] - head["r0"]
        axis /= np.linalg.norm(axis)
        axes = np.random.default_rng(0).normal(size=(2000, 3))
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        weights = np.exp(-0.5 * (np.degrees(np.arccos(axes @ axis)) / 20) ** 2)
        used = (weights > 0.03) & (axes[:, 2] > -0.2)
        places, ones = head["r0"] + 0.75 * head.radius * axes[used], np.ones(used.sum())
        dipoles = mne.Dipole(np.cumsum(ones), places, ones, axes[used], ones)
        field = mne.make_forward_dipole(dipoles, head, info)[0]["sol"]["data"] @ weights[used]
        expected = (operator["eeg/matrix"] @ field)[row] / field[row]
        assert table.gain[name, "a"] == pytest.approx(expected, abs=0.2)
    assert table.gain["Fp1", "a"] < 0.7 < 0.95 < table.gain["Pz", "a"]
    assert "Score Fp1 of task x: in sub-01, the subtraction keeps under 70%" in said

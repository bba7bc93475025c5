"""Files of every format version, as releases wrote them, still open whole."""

import json
import pickle
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest

from bids_autoreject import read_auto_reject, read_cleaned_epochs, read_reject_log
from bids_autoreject.derivatives.operator import read_operator

from ..helpers import Output, cli, make_raw, read_tsv, results


@pytest.fixture(params=[1, 2, 3, 4])
def stored(request, tmp_path):
    return shutil.copytree(
        Path(__file__).parents[1] / "stored" / str(request.param), tmp_path / "copy"
    )


def test_a_model_still_makes_the_saved_decisions(stored):
    epochs, log = mne.read_epochs(stored / "given-epo.fif"), read_reject_log(stored / "log.npz")
    cleaned, again = read_auto_reject(stored / "model.npz").transform(epochs, return_log=True)
    np.testing.assert_array_equal(again.labels, log.labels)
    np.testing.assert_allclose(cleaned.get_data(), np.load(stored / "cleaned.npy"), atol=1e-10)
    assert (log.labels == 2).any()


def test_a_refined_model_of_format_1_transforms_without_labels(tmp_path):
    """The expected samples are those that release 0.1.0 gave to trials of an unknown condition."""
    folder = Path(__file__).parents[1] / "stored" / "1-refined"
    epochs = mne.read_epochs(folder / "given-epo.fif")
    with pytest.warns(RuntimeWarning, match="fitted with condition labels"):
        model = read_auto_reject(folder / "model.npz")
    pickled = pickle.loads((folder / "model.pickle").read_bytes())
    pickled.save(tmp_path / "again.npz")
    expected = np.load(folder / "cleaned-without-labels.npy")
    for opened in (model, pickled, read_auto_reject(tmp_path / "again.npz")):
        np.testing.assert_allclose(opened.transform(epochs).get_data(), expected, atol=1e-10)


@pytest.mark.parametrize("release", [1, 2, 3, 4])
def test_pickled_estimators_and_logs_still_open(release):
    """A pickle names modules, classes and attributes, so those must stay where they are."""
    folder = Path(__file__).parents[1] / "stored"
    epochs = mne.read_epochs(folder / "1-refined" / "given-epo.fif")
    saved = pickle.loads((folder / "pickles" / f"{release}.pickle").read_bytes())
    assert {"local", "refined"} <= saved.keys()
    for entry in saved.values():
        cleaned = entry["estimator"].transform(epochs).get_data()
        np.testing.assert_allclose(cleaned[..., ::10], entry["cleaned"], atol=1e-10)
        if "log" in entry:
            log = entry["estimator"].get_reject_log(epochs)
            np.testing.assert_array_equal(log.labels, entry["log"].labels)


def test_derivatives_still_give_reports_and_tables(stored):
    out = stored / "derivatives"
    before = results(out)
    assert cli(stored, out, "participant", "--reports-only")[0] == cli(stored, out, "group")[0] == 0
    assert read_tsv(out / "participants.tsv").n_kept.item() == len(Output(out).epochs) == 9
    assert sum(evoked.nave for evoked in mne.read_evokeds(next(out.glob("*_ave.fif")))) == 2
    assert "1 manual correction" in (out / "sub-01.html").read_text()
    assert results(out) == before


def test_the_ica_and_the_operator_of_format_4_open():
    folder = Path(__file__).parents[1] / "stored/4/derivatives"
    out = Output(folder)
    ica = mne.preprocessing.read_ica(out.file("_ica.fif"))
    matrix = read_operator(out.file("_operator.npz"))["eeg"].matrix_at(0)
    np.testing.assert_allclose(matrix, np.load(out.file("_operator.npz"))["eeg/matrix"], atol=1e-9)
    assert np.linalg.matrix_rank(matrix, 1e-6) == 10 - len(ica.exclude)


def test_cleaned_epochs_are_read(stored):
    out, epochs = Output(stored / "derivatives"), read_cleaned_epochs(stored / "derivatives", "01")
    np.testing.assert_array_equal(epochs.get_data(), out.epochs.get_data())
    assert list(epochs.metadata.trial) == list(out.trials.dropna(subset="epoch_index").trial)


def test_settings_and_corrections_still_apply(stored, ds):
    ds.add()
    out = ds.clean(
        "--config", stored / "settings.toml", "--corrections", stored / "corrections.tsv"
    )
    assert (out.epochs.tmax, out.status(2)) == (0.1, "rejected")


def test_facts_decide_and_only_older_results_take_them_from_notices(ds):
    raw = make_raw(sfreq=200)
    raw._data *= 1e6
    ds.beside(ds.add(raw), "eeg.json", {"PowerLineFrequency": 50})
    out = ds.clean("--line-noise", "remove", "--h-freq", "70")
    path, stored = next(ds.out.rglob("*_epo.json")), out.info
    without_facts = {key: stored[key] for key in stored.keys() - {"Facts", "Concerns"}}
    for record in (stored | {"Notices": []}, without_facts | {"FormatVersion": 3}):
        path.write_text(json.dumps(out.sidecar | {"Autoreject": record}))
        ds.run(level="group")
        assert "implausible" in read_tsv(ds.out / "participants.tsv").verdict_reason.item()
        assert "Line noise and its harmonics" in (ds.out / "logs/CITATION.md").read_text()


def test_a_later_format_is_refused_rather_than_misread(stored):
    path = next(stored.rglob("*_epo.json"))
    path.write_text(path.read_text().replace('"FormatVersion": ', '"FormatVersion": 9'))
    code, text = cli(stored, stored / "derivatives", "group")
    assert code != 0
    assert "Upgrade" in text

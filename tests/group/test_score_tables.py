"""scores.tsv and trial_scores.tsv, against an independent computation in MNE."""

import shutil
import tomllib
from pathlib import Path

import mne
import numpy as np
import pytest
from mne.stats import erp

from benchmarks.recordings import neuromag_info
from bids_autoreject import read_cleaned_epochs
from bids_autoreject.derivatives.epochs_file import EpochsFile, Headers

from ..helpers import (
    NAMES,
    ONSETS,
    add_movement,
    cli,
    make_epochs,
    make_raw,
    results,
    tsv,
    validator_errors,
)
from ..study import CLEANING, events, scores_of, study_file

STUDY = """
[task.x.contrasts]
side = { left = 1, right = -1 }

[task.x.scores.late]
channels = ["Pz", "CZ"]
window = [0.25, 0.4]

[task.x.scores.when]
channels = ["Pz", "Cz"]
window = [0.1, 0.5]
measure = "half-area-latency"

[task.x.scores.beta]
channels = ["C3", "C4"]
window = [0.2, 0.5]
measure = "power"
band = [12.5, 25]
"""
TERMS = {"hand/left": {"hand/left": 1}, "foot/left": {"foot": 1}, "side": {"left": 1, "right": -1}}


def site(epochs, names):
    return mne.channels.combine_channels(
        epochs, {"site": mne.pick_channels(epochs.ch_names, names)}
    )


def beta_power(epochs, tmin, tmax):
    part = epochs.copy().crop(tmin, tmax).get_data(["C3", "C4"])
    density, frequencies = mne.time_frequency.psd_array_welch(
        part, 100, 12.5, 25, n_fft=4000, n_per_seg=part.shape[-1], window="hann"
    )
    return np.trapezoid(density, frequencies).mean(axis=1)


def test_scores_are_those_of_mne(study):
    before = results(study.out)
    study.command("--config", study_file(study, STUDY), "--exclude", "02", level="group")
    table = scores_of(study)
    assert " ".join(table) == (
        "participant_id session task score condition value unit sme trials included "
        "repaired flagged gain"
    )
    assert dict(zip(table.score, table.unit, strict=True)) == {
        "late": "µV",
        "when": "s",
        "beta": "dB",
    }
    assert table.groupby("participant_id").included.all().tolist() == [True, False, True]
    table = table.set_index(["participant_id", "condition", "score"]).sort_index()
    for label in ("01", "02", "03"):
        epochs = read_cleaned_epochs(study.out, label, task="x")
        for condition, terms in TERMS.items():
            rows, weights = table.loc[f"sub-{label}", condition], np.array(list(terms.values()))
            parts = [site(epochs[term], ["Pz", "Cz"]) for term in terms]
            wave = mne.combine_evoked([part.average() for part in parts], list(weights))
            mean = 1e6 * wave.copy().crop(0.25, 0.4).data.mean()
            # Unlike crop, compute_sme leaves out the sample at which it stops.
            errors = [1e6 * erp.compute_sme(part, 0.251, 0.411).item() for part in parts]
            assert rows.value["late"] == pytest.approx(mean, abs=1e-5)
            assert rows.sme["late"] == pytest.approx(np.linalg.norm(weights * errors), rel=1e-5)
            assert set(rows.trials) == {sum(map(len, parts))}
            latency = erp.compute_frac_area_latency(wave, 0.5, 0.1, 0.5)
            assert rows.value["when"] == pytest.approx(latency.fractional_area_latency.item())
            ratios = [
                beta_power(epochs[t], 0.2, 0.5).mean() / beta_power(epochs[t], -0.3, 0).mean()
                for t in terms
            ]
            assert rows.value["beta"] == pytest.approx(weights @ (10 * np.log10(ratios)), abs=0.01)
    assert all(now == before[name] for name, now in results(study.out).items() if "_run-" in name)
    assert not validator_errors(study.out)


def test_single_trials_have_their_events_beside_them(study):
    study.run("--config", study_file(study, STUDY), level="group")
    table = scores_of(study, "trial_scores")
    assert " ".join(table).startswith("participant_id session task run trial condition score value")
    assert set(table.score) == {"late", "beta"}
    rows = table[(table.participant_id == "sub-03") & (table.score == "late")]
    epochs = read_cleaned_epochs(study.out, "03")
    means = 1e6 * epochs.crop(0.25, 0.4).get_data(["Pz", "Cz"]).mean(axis=(1, 2))
    np.testing.assert_allclose(rows.value, means, atol=1e-5)
    np.testing.assert_allclose(rows.response_time, 0.39 + rows.trial / 100)
    assert rows.condition.tolist() == epochs.metadata.trial_type.tolist()


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ('"CZ"', '"Czz"', 6, "no channel 'Czz'. Did you mean Cz?"),
        ("[0.25, 0.4]", "[250, 400]", 7, "not within the epoch, -0.3 to 0.7 s"),
        ("[0.25, 0.4]", "[0.4, 0.25]", 7, "must run forwards"),
        ("window = [0.1", "windw = [0.1", 11, "Did you mean window?"),
        ('"power"', '"powr"', 17, "Did you mean power?"),
        ("25]\n", "45]\n", 18, "not within the epochs' 0.1 to 40 Hz"),
    ],
)
def test_a_mistake_is_refused_and_the_earlier_scores_stay(study, old, new, line, words):
    study.run("--config", study_file(study, STUDY), level="group")
    before = (study.out / "scores.tsv").read_bytes()
    config = study_file(study, STUDY.replace(old, new))
    text = study.run("--config", config, level="group", code=64)
    assert words in text
    assert f"study.toml, line {line}" in text
    assert (study.out / "scores.tsv").read_bytes() == before


def test_a_score_of_the_top_level_goes_to_the_tasks_that_it_fits(study):
    text = "[scores.front]\nchannels = 'Fz'\nwindow = [0, 0.1]\n"
    config = study_file(study, text + text.replace("front", "back").replace("Fz", "O1"))
    assert "left out for this task" in study.run("--config", config, level="group")
    assert scores_of(study).groupby("task").score.nunique().to_dict() == {"x": 2, "y": 1}


def test_scores_never_outlive_what_they_were_made_from(study):
    config = study_file(study, STUDY)
    study.run("--config", config, level="group")
    study.run(*CLEANING, "--participant-label", "02", "--overwrite", "--h-freq", "30")
    assert not list(study.out.glob("*scores.*"))
    study.run("--config", config, level="group")
    assert scores_of(study).groupby("participant_id").included.all().tolist() == [True, False, True]
    assert "or scores are removed" in study.run(level="group")
    assert not list(study.out.glob("*scores.*"))


def test_what_one_participant_lacks_is_a_missing_value(study):
    study.add(make_raw(names=NAMES[:12]), "sub-04_task-x", events=events())
    study.add(make_raw(), "sub-05_task-x", events=events(["hand/left", "foot/left"]))
    study.run(*CLEANING)
    text = study.run("--config", study_file(study, STUDY), level="group")
    assert (
        "sub-04 task-x: warning: Score late: it has no value, as there is no channel 'Pz'" in text
    )
    table = scores_of(study)
    assert table.value.dtype == table.sme.dtype == float
    lacking = table[table.value.isna()].groupby("participant_id")
    assert set(lacking.get_group("sub-04").score) == {"late", "when"}
    assert set(lacking.get_group("sub-05").condition) == {"side"}


def test_a_bad_channel_is_interpolated_as_in_the_grand_average(ds):
    raw = make_raw()
    raw._data[NAMES.index("Pz")] *= 50
    raw.info["bads"] = ["Pz"]
    ds.add(raw)
    ds.run()
    config = study_file(ds, "[scores.p]\nchannels = ['Pz']\nwindow = [0.2, 0.3]")
    assert "bad Pz is interpolated" in ds.run("--config", config, level="group")
    grand = mne.read_evokeds(ds.out / "task-x_desc-autoreject_ave.fif", "a").crop(0.2, 0.3)
    assert scores_of(ds).value[0] == pytest.approx(1e6 * grand.get_data("Pz").mean(), abs=1e-4)


def test_users_text_stays_text(ds):
    rows = [(t, 0, ["=1+1", 'say "hi"'][i % 2], -i, "@cmd") for i, t in enumerate(ONSETS)]
    ds.add(events=tsv("onset duration trial_type value note", rows))
    ds.run("--event-column", "trial_type")
    config = study_file(ds, "[scores.p]\nchannels = ['Pz']\nwindow = [0.2, 0.3]")
    ds.run("--config", config, level="group")
    table = scores_of(ds, "trial_scores")
    assert set(table.condition) == set(scores_of(ds).condition) == {"'=1+1", 'say "hi"'}
    assert set(table.note) == {"'@cmd"}
    assert (table.source_value == 1 - table.trial).all()


def test_a_written_study_file_keeps_them(study):
    path = study.root.parent / "written.toml"
    study.run(*CLEANING, "--config", study_file(study, STUDY), "--dry-run", "--write-config", path)
    written, given = (tomllib.loads(text)["task"]["x"] for text in (path.read_text(), STUDY))
    assert given.items() <= written.items()


@pytest.mark.parametrize("version", ["1", "2"])
def test_earlier_releases_outputs_are_scored(version, tmp_path):
    stored = shutil.copytree(Path(__file__).parents[1] / "stored" / version, tmp_path / "copy")
    out = stored / "derivatives"
    epochs = read_cleaned_epochs(out, "01")
    (config := stored / "study.toml").write_text(
        "contrasts.d = {a = 1, b = -1}\n[scores.s]\nchannels = ['Fz']\nwindow = [0, 0.1]"
    )
    code, text = cli(stored, out, "group", "--config", config)
    assert code == 0, text
    wave = mne.combine_evoked([epochs["a"].average(), epochs["b"].average()], [1, -1])
    found = mne.read_evokeds(next(out.glob("sub-01/eeg/*_ave.fif")), "d")
    np.testing.assert_allclose(found.data, wave.data, atol=1e-11)
    row = (out / "scores.tsv").read_text().splitlines()[-1].split("\t")
    assert float(row[5]) == pytest.approx(1e6 * wave.crop(0, 0.1).get_data("Fz").mean(), abs=1e-5)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_mapped_samples_are_those_that_mne_reads(tmp_path, precision):
    epochs = make_epochs(600).set_eeg_reference(projection=True)
    for index, channel in enumerate(epochs.info["chs"]):
        channel["cal"] = 1e-6 * (index + 1)
    epochs.events[:, 2], epochs.event_id = 1 + np.arange(600) % 2, {"a": 1, "b": 2}
    paths = epochs.save(tmp_path / "x_epo.fif", "2MB", precision, split_naming="bids")
    files, headers = [EpochsFile.open(path) for path in paths], Headers()
    found = [headers.of(file)[1] @ file.numbers() for file in files]
    assert len(files) > 1
    np.testing.assert_allclose(np.concatenate(found), epochs.apply_proj().get_data(), atol=1e-10)
    assert np.concatenate([file.codes for file in files]).tolist() == [1, 2] * 300


@pytest.mark.parametrize("system", ["neuromag", "ctf"])
def test_real_meg_headers_are_stepped_over(data, tmp_path, system):
    ctf = data / "meg/ctf/somMDYO-18av.ds"
    info = neuromag_info() if system == "neuromag" else mne.io.read_raw_ctf(ctf).info
    samples = 1e-12 * np.random.default_rng(0).normal(size=(4, info["nchan"], 20))
    mne.EpochsArray(samples, info).save(path := tmp_path / "x_epo.fif")
    file = EpochsFile.open(path)
    found = Headers().of(file)[1] @ file.numbers()
    np.testing.assert_allclose(found, mne.read_epochs(path).get_data(), atol=1e-18)


def test_a_scores_own_baseline_and_polarity_count(study):
    beta = "measure = 'power'\nchannels = ['C3', 'C4']\nwindow = [0.2, 0.4]\nband = [12.5, 25]"
    when = "measure = 'half-area-latency'\nchannels = ['Pz']\nwindow = [0.1, 0.5]"
    scores = {
        "own": f"{beta}\nbaseline = [-0.3, -0.1]",
        "none": f"{beta}\nbaseline = 'none'",
        "pos": f"{when}\npolarity = 'positive'",
        "neg": f"{when}\npolarity = 'negative'",
    }
    text = "".join(f"[task.x.scores.{name}]\n{keys}\n" for name, keys in scores.items())
    study.command("--config", study_file(study, text), level="group")
    rows = scores_of(study).query("participant_id == 'sub-01' and condition == 'foot/left'")
    found = dict(zip(rows.score, rows.value, strict=True))
    epochs = read_cleaned_epochs(study.out, "01", task="x")["foot"]
    power, before = (beta_power(epochs, *span).mean() for span in ((0.2, 0.4), (-0.3, -0.1)))
    assert found["none"] == pytest.approx(1e12 * power, rel=0.01)
    assert found["own"] == pytest.approx(10 * np.log10(power / before), abs=0.02)
    for mode in ("pos", "neg"):
        table = erp.compute_frac_area_latency(epochs.average("Pz"), 0.5, 0.1, 0.5, mode=mode)
        assert found[mode] == pytest.approx(table.fractional_area_latency.item())
    assert found["pos"] != found["neg"]


def test_after_mark_only_the_scores_rest_on_the_kept_trials(ds):
    ds.add(add_movement(make_raw(), 5.1))
    out = ds.clean("--mark-only")
    path = study_file(ds, 'scores.size = { channels = "Pz", window = [0.1, 0.3] }')
    assert "warning: With --mark-only" in ds.run("--config", path, level="group")
    kept = out.epochs[
        ((out.trials.status != "rejected") & (out.trials.trial_type == "a")).to_numpy()
    ]
    assert out.status(5) == "rejected"
    assert 5 not in set(scores_of(ds, "trial_scores").trial)
    assert scores_of(ds).value[0] == pytest.approx(1e6 * kept.crop(0.1, 0.3).get_data("Pz").mean())

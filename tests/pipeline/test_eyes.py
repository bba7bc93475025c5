"""--eye-artifacts through the command, on real EEG."""

import json

import mne
import numpy as np
import pytest

from benchmarks.planted import blink_field
from benchmarks.recordings import eegmat
from bids_autoreject import apply_artifact_operator

from ..helpers import NAMES, Output, cli, make_raw, results, tsv, validator_errors

ONSETS = 2.0 + np.arange(100)
BLINKING = np.arange(100) % 4 == 0


def add(ds, *, blinks=True, conditions="abc", eog=False, unplaced=None, change=None):
    """Real rest EEG with a blink in every fourth trial."""
    epochs = eegmat("00")
    signal = np.hstack(epochs.get_data())[:, :26000]
    times = np.arange(signal.shape[1]) / 250
    course = 2e-4 * np.exp(-0.5 * ((times - ONSETS[BLINKING, None] - 0.2) / 0.05) ** 2).sum(axis=0)
    raw = mne.io.RawArray(signal + blinks * np.outer(blink_field(epochs.info), course), epochs.info)
    if eog:
        line = 3 * course + 1e-2 + np.random.default_rng(0).normal(0, 1e-5, len(course))
        raw.add_channels([mne.io.RawArray([line], mne.create_info(["EOG"], 250, "eog"))], True)
    if change:
        change(raw)
    if unplaced:
        raw.info["chs"][raw.ch_names.index(unplaced)]["loc"][:] = np.nan
    rows = [(onset, conditions[index % len(conditions)]) for index, onset in enumerate(ONSETS)]
    return ds.add(raw, events=tsv("onset trial_type", rows))


def blink_size(out, channel="Fp1"):
    blinking = BLINKING[out.trials.epoch_index.notna()]
    return out.epochs[np.flatnonzero(blinking)].get_data(channel, tmin=0.18, tmax=0.22).mean()


def test_blinks_are_marked_and_kept_by_default(data, ds):
    add(ds)
    out = ds.clean("--mark-only")
    assert out.trials.has_blink.tolist() == BLINKING.tolist()
    assert "--eye-artifacts auto" in out.notices["blinks"]["message"]
    assert "uneven-blinks" not in out.notices
    assert out.info["Eyes"]["eeg"]["RemovedComponents"] == []
    assert blink_size(out) > 1.5e-4


def test_blinks_that_follow_a_condition_are_a_warning(data, ds):
    add(ds, conditions="ab")
    assert "50% of a has a blink, but 0% of b" in ds.clean().notices["uneven-blinks"]["message"]


@pytest.mark.parametrize(
    "more", [(), ("--method", "refined"), ("--method", "global"), ("--detect-l-freq", 1)]
)
def test_blinks_are_removed_before_the_fit(data, ds, more):
    add(ds, eog=not more)
    ds.command("--eye-artifacts", "remove", *more)
    out = ds.result()
    assert abs(blink_size(out)) < 2e-5
    assert (out.trials.status[BLINKING] == "rejected").mean() < 0.25
    record = out.info["Eyes"]["eeg"]
    assert (record["BlinkTrials"], record["EOGChannels"]) == (25, ["EOG"] * (not more))
    assert max(record["RemovedComponents"][0].items(), key=lambda item: item[1])[0][:2] == "Fp"
    methods = " ".join((ds.out / "logs/CITATION.md").read_text().split())
    assert "Blinks were subtracted with a fixed" in methods
    assert "fully below 8 Hz, and not above 14 Hz" in methods


def test_a_reference_without_a_position_does_not_bring_the_blinks_back(data, ds):
    add(ds, unplaced="F7")
    out = ds.clean("--eye-artifacts", "remove", "--eeg-reference", "F7")
    assert abs(blink_size(out, "Pz")) < 1e-5


def test_without_blinks_nothing_changes(data, ds):
    add(ds, blinks=False)
    kept = ds.clean().epochs.get_data()
    out = ds.clean("--eye-artifacts", "remove", "--overwrite")
    np.testing.assert_array_equal(out.epochs.get_data(), kept)
    assert "show no eye artifacts" in out.notices["eyes"]["message"]
    assert out.notices["eyes"]["level"] == "info"


def test_too_few_channels_are_said_to_be(ds):
    ds.add(make_raw(names=NAMES[:4]))
    out = ds.clean("--eye-artifacts", "remove")
    assert "needs an EOG channel" in out.notices["eyes"]["message"]
    assert out.trials.has_blink.isna().all()


def test_the_conditions_change_nothing(data, ds):
    found = []
    for conditions in ("a", "abcd"):
        add(ds, conditions=conditions)
        found.append(ds.clean("--eye-artifacts", "remove", "--method", "refined").epochs.get_data())
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("count", [1, 3])
def test_a_few_blinks_are_counted_and_two_are_enough_to_learn_from(data, ds, count):
    add(ds, blinks=False, change=blinking_at(ONSETS[:count] + 0.2))
    out = ds.clean("--eye-artifacts", "remove", "--mark-only")
    assert np.flatnonzero(out.trials.has_blink).tolist() == list(range(count))
    left = out.epochs[:count].get_data("Fp1", tmin=0.18, tmax=0.22).mean()
    assert (abs(left) < 2e-5) == (count > 1)
    assert ("one blink is too few" in out.notices["eyes"]["message"]) == (count == 1)


def blinking_at(times):
    def change(raw):
        course = bump(raw.times, np.array(times)[:, None], 0.05).sum(axis=0)
        raw._data += 2e-4 * np.outer(blink_field(raw.info), course)

    return change


def test_auto_rejects_the_few_trials_of_a_rare_blinker_and_changes_no_other(data, ds):
    add(ds, blinks=False, change=blinking_at(ONSETS[[10, 40, 70]] + 0.2))
    plain = ds.clean("--mark-only").epochs.get_data()
    np.testing.assert_array_equal(
        ds.clean("--mark-only", "--eye-artifacts", "auto").epochs.get_data(), plain
    )
    ds.command("--eye-artifacts", "auto", "--overwrite")
    out = ds.result()
    for_blinks = out.trials[out.trials.status_description.str.contains("has a blink", na=False)]
    assert for_blinks.index.tolist() == [10, 40, 70]
    assert set(for_blinks.status) == {"rejected"}
    assert "3 of 100 trials have a blink" in out.notices["eyes-rejected"]["message"]
    assert out.notices["eyes"]["level"] == "info"
    assert "those trials were rejected" in " ".join(
        (ds.out / "logs/CITATION.md").read_text().split()
    )


@pytest.mark.parametrize("lag", [0.2, -0.45])
def test_auto_subtracts_frequent_blinks_even_if_only_their_tails_are_in_trials(data, ds, lag):
    add(ds, blinks=False, change=blinking_at(ONSETS[BLINKING] + lag))
    always, auto = (ds.clean("--eye-artifacts", eyes).epochs for eyes in ("remove", "auto"))
    np.testing.assert_array_equal(auto.get_data(), always.get_data())
    assert ds.result().info["Eyes"]["eeg"]["ComponentKinds"] == ["blink"]


def test_auto_judges_each_field_by_itself(data, ds):
    def three_looks(raw):
        since = raw.times - ONSETS[[6, 34, 62], None]
        course = np.interp(since, [0.1, 0.14, 0.7, 0.74], [0, 1, 1, 0]).sum(axis=0)
        raw._data += 1.5e-4 * np.outer(gaze_field(raw.info, 0), course)

    add(ds, change=three_looks)
    out = ds.clean("--eye-artifacts", "auto")
    assert out.info["Eyes"]["eeg"]["ComponentKinds"] == ["blink"]
    looking = out.trials.status_description.str.contains("look to the side", na=False)
    assert np.flatnonzero(looking).tolist() == [6, 34, 62]


def bump(times, centre, width):
    return np.exp(-0.5 * ((times - centre) / width) ** 2)


@pytest.mark.parametrize(
    ("reach", "wave", "why"),
    [
        (0.08, lambda t: bump(t, 0.2, 0.06), "reach too far"),
        (None, lambda t: -bump(t, 0.2, 0.06), "are negative"),
        (None, lambda t: np.cos(5 * np.pi * (t - 0.2)) * bump(t, 0.2, 0.4), "part of a rhythm"),
    ],
)
def test_field_sign_and_shape_each_keep_the_brain_from_being_called_a_blink(
    data, ds, reach, wave, why
):
    def plant(raw):
        field = blink_field(raw.info)
        if reach:
            places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
            field = bump(np.linalg.norm(places - places[:4].mean(axis=0), axis=1), 0, reach)
        raw._data += 2e-4 * np.outer(field, sum(wave(raw.times - t) for t in ONSETS[BLINKING]))

    add(ds, blinks=False, change=plant)
    kept = ds.clean("--mark-only").epochs.get_data()
    out = ds.clean("--mark-only", "--eye-artifacts", "remove")
    assert why in out.notices["eyes"]["message"]
    assert not out.trials.has_blink.any()
    np.testing.assert_array_equal(out.epochs.get_data(), kept)


@pytest.mark.parametrize("is_marked", [True, False])
def test_spans_that_are_marked_bad_teach_nothing(data, ds, is_marked):
    def rub_the_forehead(raw):
        field = blink_field(raw.info) * np.where(np.array(raw.ch_names) == "Fp1", 1.6, 0.8)
        raw._data += 3e-4 * np.outer(
            field, bump(raw.times, np.arange(71, 99, 0.7)[:, None], 0.06).sum(0)
        )
        raw.set_annotations(mne.Annotations([70], [30], ["BAD_rubbing"]) if is_marked else None)

    add(ds, change=rub_the_forehead)
    out = ds.clean("--mark-only", "--eye-artifacts", "remove")
    field = out.info["Eyes"]["eeg"]["RemovedComponents"][0]
    assert (field["Fp2"] / field["Fp1"] > 0.85) == is_marked
    assert (out.trials.has_blink[:60].tolist() == BLINKING[:60].tolist()) == is_marked


def gaze_field(info, axis):
    """The potentials of two dipoles at the eyes that point along an axis."""
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    places -= mne.bem.fit_sphere_to_headshape(info, units="m")[1]
    aways = [places - eye for eye in ([-0.03, 0.075, -0.035], [0.03, 0.075, -0.035])]
    field = sum(away[:, axis] / np.linalg.norm(away, axis=1) ** 3 for away in aways)
    return field / np.abs(field).max()


@pytest.mark.parametrize("blinks", [True, False])
@pytest.mark.parametrize(("axis", "kind"), [(0, "horizontal"), (2, "vertical")])
def test_planted_eye_movements_are_removed_with_or_without_blinks(data, ds, axis, kind, blinks):
    looking = np.arange(100) % 4 == 2
    signs = np.resize([1, -1], looking.sum())

    def plant(raw):
        since = raw.times - ONSETS[looking, None]
        course = signs @ np.interp(since, [0.1, 0.14, 0.8, 0.84], [0, 1, 1, 0])
        raw._data += 1.5e-4 * np.outer(gaze_field(raw.info, axis), course)

    def size(out):
        held = out.epochs[np.flatnonzero(looking)].get_data(tmin=0.2, tmax=0.3).mean(axis=2)
        return np.linalg.norm(signs @ held)

    add(ds, blinks=blinks, change=plant)
    before = size(ds.clean("--mark-only"))
    out = ds.clean("--mark-only", "--eye-artifacts", "remove")
    assert size(out) < 0.25 * before
    assert blinks or out.info["Eyes"]["eeg"]["ComponentKinds"] == [kind]


@pytest.mark.parametrize("reference", [(), ("--eeg-reference", "average")])
def test_before_on_the_page_is_before_the_subtraction(data, ds, reference):
    add(ds)
    drawn = {}
    for eyes in ("keep", "remove"):
        drawn[eyes] = dict(
            np.load(ds.clean("--eye-artifacts", eyes, *reference).file("diagnostics.npz"))
        )
    for name in ("eeg/evoked_before", "eeg/amplitude_before"):
        np.testing.assert_array_equal(drawn["remove"][name], drawn["keep"][name])
    before, after = (drawn["remove"][f"eeg/evoked_{stage}"] for stage in ("before", "after"))
    assert np.abs(after).max() < 0.3 * np.abs(before).max()
    assert "Before is the signal as it was cut" in (ds.out / "sub-01.html").read_text()


def railed(raw):
    raw._data[-1, 8000:] = 0.3


def popping(raw):
    raw._data[-1] += 9e-4 * sum(bump(raw.times, onset + 0.2, 0.08) for onset in ONSETS[2::4])


def loose(raw):
    raw._data[-1] = np.cumsum(np.random.default_rng(0).normal(0, 3e-5, raw.n_times))


@pytest.mark.parametrize("fault", [railed, popping, loose])
def test_an_unsound_eog_is_done_without(data, ds, fault):
    add(ds, eog=True, change=fault)
    out = ds.clean("--eye-artifacts", "remove", "--mark-only")
    assert out.notices["eog"]["level"] == "warning"
    assert out.info["Eyes"]["eeg"]["EOGChannels"] == []
    assert abs(blink_size(out)) < 1e-5
    popped = out.epochs[2::4].get_data("Fp1", tmin=0.18, tmax=0.22)
    assert abs(popped.mean()) < 1e-5
    assert out.trials.has_blink.tolist() == BLINKING.tolist()
    assert ds.clean("--mark-only").trials.has_blink.tolist() == BLINKING.tolist()


def test_an_eog_serves_a_cap_without_frontal_electrodes(data, ds):
    def central(raw):
        popping(raw)
        raw.drop_channels(["Fp1", "Fp2", "F7", "F8"])

    add(ds, eog=True, change=central)
    assert (ds.clean("--mark-only").trials.has_blink == BLINKING).mean() > 0.9
    add(ds, eog=True, change=lambda raw: raw.pick(["Fz", "Cz", "Pz", "EOG"]))
    out = ds.clean("--eye-artifacts", "remove", "--mark-only")
    assert abs(blink_size(out, "Fz")) < 5e-6
    assert out.info["Eyes"]["eeg"]["RankLost"] == 0


def test_the_saved_operator_is_what_was_done_and_fits_a_lead_field(data, ds):
    add(ds, change=lambda raw: raw.info["bads"].append("Pz"))
    before = ds.clean("--mark-only").epochs.pick("eeg", exclude="bads")
    out = ds.clean("--mark-only", "--eye-artifacts", "remove")
    assert not validator_errors(ds.out)
    saved, after = np.load(out.file("operator.npz")), out.epochs.pick("eeg", exclude="bads")
    names = saved["eeg/names"].tolist()
    assert sorted(after.ch_names) == names
    assert saved["eeg/eye_band"].tolist() == [8, 14]
    frequencies = np.fft.rfftfreq(len(after.times), 1 / 250)
    taper = np.hanning(len(after.times))
    given, got = (np.fft.rfft(taper * e.get_data(names)) for e in (before, after))
    for matrix, band in (("matrix", frequencies < 5), ("matrix_above", frequencies > 18)):
        errors = saved[f"eeg/{matrix}"] @ given[..., band] - got[..., band]
        assert np.median(np.abs(errors).max(axis=(1, 2))) < 0.05 * np.abs(got[..., band]).std()
    rank = np.linalg.matrix_rank(saved["eeg/matrix"])
    assert len(names) - rank == out.info["Eyes"]["eeg"]["RankLost"] == 1

    head = mne.make_sphere_model("auto", "auto", out.epochs.info)
    space = mne.setup_volume_source_space(pos=30, sphere=head)
    forward = mne.make_forward_solution(out.epochs.info, None, space, head)
    rows = [forward.ch_names.index(name) for name in names]
    changed = mne.convert_forward_solution(
        apply_artifact_operator(out.file("operator.npz"), forward)
    )
    expected = saved["eeg/matrix"] @ forward["sol"]["data"][rows]
    np.testing.assert_allclose(changed["sol"]["data"][rows], expected, atol=1e-4 * expected.max())
    for_beta = apply_artifact_operator(out.file("operator.npz"), forward, frequency=20)
    np.testing.assert_array_equal(for_beta["sol"]["data"], forward["sol"]["data"])
    with pytest.raises(ValueError, match="lacks the eeg channels Fp1"):
        apply_artifact_operator(
            out.file("operator.npz"), forward.pick_channels(names[:7] + names[8:])
        )


@pytest.fixture(scope="module", params=["001", "015"])
def looking(request, data, tmp_path_factory):
    """People who look at a target on the left or the right: as recorded, and corrected."""
    found = []
    for options in ([], ["--eye-artifacts", "remove"]):
        out = tmp_path_factory.mktemp("looking")
        selection = ["--participant-label", request.param, "--run-id", 3, 4, 7, 8, 11, 12]
        code, text = cli(data / "eegbci", out, "participant", *selection, "--mark-only", *options)
        assert code == 0, text
        runs = [Output(out, f"*run-{number}") for number in selection[3:]]
        found.append((runs, text))
    return found


def left_less_right(runs, first, second):
    trials = np.concatenate([run.epochs.get_data([first, second], tmin=0.25) for run in runs])
    sides = np.concatenate([run.cut.trial_type.str[-2:] for run in runs])
    values = (trials[:, 0] - trials[:, 1]).mean(axis=1)
    return values[sides == "T1"].mean() - values[sides == "T2"].mean()


def test_real_saccades_are_warned_of_and_leave_no_false_effect(looking):
    (recorded, warned), (corrected, _) = looking
    assert "Gaze differs between conditions: the horizontal" in warned
    assert left_less_right(recorded, "F7", "F8") > 1.2e-4
    assert abs(left_less_right(corrected, "F7", "F8")) < 1.5e-5
    assert abs(left_less_right(corrected, "C3", "C4")) < 0.25 * left_less_right(
        recorded, "C3", "C4"
    )


def test_the_length_of_the_epochs_does_not_matter(data, ds):
    add(ds)
    short, long = (
        ds.clean("--eye-artifacts", "remove", "--mark-only", "--tmax", tmax).epochs.crop(None, 0.4)
        for tmax in (0.4, 1.9)
    )
    assert np.median(np.abs(short.get_data() - long.get_data())) < 2e-7


def test_results_of_the_earlier_correction_open_and_ask_to_be_made_again(data, ds):
    add(ds)
    out = ds.clean("--eye-artifacts", "remove")
    out.file("operator.npz").unlink()
    out.info["FormatVersion"] = 2
    del out.info["Files"][out.file("operator.npz").name], out.info["Eyes"]["eeg"]["ComponentKinds"]
    next(ds.out.rglob("*_epo.json")).write_text(json.dumps(out.sidecar))
    before = results(ds.out)
    assert "with --overwrite to make it again" in ds.command("--eye-artifacts", "remove")
    ds.run("--reports-only")
    ds.run(level="group")
    for page in ("sub-01.html", "group.html"):
        assert "Release 0.2.0 removed the eyes" in (ds.out / page).read_text()
    text = ds.run("--eye-artifacts", "remove", "--export", "continuous", code=65)
    assert "cannot be repeated" in text
    assert results(ds.out) == before

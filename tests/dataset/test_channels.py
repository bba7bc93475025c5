"""Channel types, bad marks, faults, units and positions."""

import mne
import numpy as np
import pytest

from benchmarks.recordings import simulated_meg
from bids_autoreject.cleaning.geometry import head_centre
from bids_autoreject.cleaning.groups import several_caps
from bids_autoreject.notices import Notices

from ..helpers import NAMES, add_movement, add_pop, eeg_info, make_raw, plain_epochs, results, tsv

PLACES = np.array([channel["loc"][:3] for channel in eeg_info()["chs"]])


def places_of(out):
    return np.array([channel["loc"][:3] for channel in out.epochs.info["chs"]])


def with_extra(raw, names, seed=9):
    extra = mne.io.RawArray(
        np.random.default_rng(seed).normal(0, 1e-4, (len(names), raw.n_times)),
        mne.create_info(names, 100, "eeg"),
    )
    return raw.add_channels([extra], force_update_info=True)


def test_types_and_marks_are_matched_by_name(ds):
    path = ds.add(with_extra(make_raw(), ["ECG ECG", "EOG1", "X1", "X2"]))
    rows = [
        ("X2", "veog", "good"),
        ("X1", "Misc", "n/a"),
        ("gone", "EEG", "good"),
        ("CZ", "eeg", "BAD"),
    ]
    ds.beside(
        path,
        "channels.tsv",
        tsv("name type status", rows + [(n, "n/a", "good") for n in [*NAMES[:9], "EOG1"]]),
    )
    out = ds.clean()
    assert out.epochs.get_channel_types() == ["eeg"] * 19 + ["ecg", "eog", "misc", "eog"]
    assert out.epochs.info["bads"] == ["Cz"]
    assert list(out.channels.loc["Cz", ["status", "verdict"]]) == ["bad", "marked"]
    assert {"channel-types", "channel-list"} <= set(out.notices)


@pytest.mark.parametrize("form", ["{}.", "EEG {}", "{}-REF", "EEG {}-LE", "{}-A1"])
def test_template_positions_for_decorated_and_old_names(ds, form):
    old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
    raw = make_raw().rename_channels(lambda name: form.format(old.get(name, name).upper()))
    ds.beside(
        ds.add(raw), "electrodes.tsv", tsv("name x y z", [(name, 0, 0, 0) for name in raw.ch_names])
    )
    out = ds.clean()
    assert out.epochs.ch_names == raw.ch_names
    np.testing.assert_allclose(places_of(out), PLACES, atol=1e-6)
    assert "template" in out.notices["positions"]["message"]


def test_positions_come_from_the_option_the_table_or_the_file_in_that_order(ds):
    raw = make_raw().set_montage("easycap-M1")
    path = ds.add(raw)
    np.testing.assert_allclose(
        places_of(ds.clean()), [c["loc"][:3] for c in raw.info["chs"]], atol=1e-6
    )
    ds.beside(
        path,
        "electrodes.tsv",
        tsv("name x y z", [(n, *(0.9 * p)) for n, p in zip(NAMES, PLACES, strict=True)][::-1]),
    )
    np.testing.assert_allclose(places_of(ds.clean()), 0.9 * PLACES, atol=1e-6)
    np.testing.assert_allclose(places_of(ds.clean("--montage", "standard_1020")), PLACES, atol=1e-6)
    assert "colin27_1005" in ds.run("--montage", "nope", code=64)


@pytest.mark.parametrize("scale", [100, 1000, 1 / 0.095])
@pytest.mark.parametrize("system", ["CapTrak", "CTF", None])
@pytest.mark.parametrize("nose_along_x", [False, True])
def test_wrong_units_and_axes_are_mended(ds, scale, system, nose_along_x):
    stored = scale * (PLACES[:, [1, 0, 2]] * [1, -1, 1] if nose_along_x else PLACES)
    path = ds.add()
    ds.beside(
        path,
        "electrodes.tsv",
        tsv("name x y z", [(n, *p) for n, p in zip(NAMES, stored, strict=True)]),
    )
    if system:
        ds.beside(
            path, "coordsystem.json", {"EEGCoordinateSystem": system, "EEGCoordinateUnits": "mm"}
        )
    out = ds.clean()
    np.testing.assert_allclose(places_of(out), PLACES, atol=0.006)
    assert ("position-scale" in out.notices) == (scale != 1000 or not system)
    assert ("position-axes" in out.notices) == (nose_along_x or system == "CTF")


def test_unplaced_channels_are_carried_along_and_never_donate(ds):
    ds.add(add_pop(make_raw(), "Cz", 5.1))
    alone = ds.clean().epochs.get_data()
    ds.add(raw := with_extra(add_pop(make_raw(), "Cz", 5.1), ["EXG1", "A2-A1"]))
    out = ds.clean()
    assert list(out.channels.verdict[-2:]) == ["unplaced"] * 2
    np.testing.assert_array_equal(out.epochs.get_data()[:, :19], alone)
    assert out.changed_cells(plain_epochs(raw)) == out.repaired_cells() > {(5, "Cz")}


@pytest.mark.parametrize("kind", ["numbered", "few", "bipolar", "ieeg", "single"])
def test_without_geometry_trials_are_rejected_but_not_repaired(ds, kind):
    raw = add_movement(make_raw(names=NAMES[: {"few": 5, "single": 1}.get(kind, 19)]), 7.1)
    renamed = {
        "numbered": lambda n: f"EEG{NAMES.index(n) + 1:03}",
        "bipolar": lambda n: f"{n}-{NAMES[NAMES.index(n) - 1]}",
    }
    ds.add(raw.rename_channels(renamed.get(kind, {})), datatype="ieeg" if kind == "ieeg" else "eeg")
    out = ds.clean()
    assert out.status(7) == "rejected"
    assert "no-repair" in out.notices
    assert not out.changed_cells(plain_epochs(raw, h_freq=None if kind == "ieeg" else 40))


@pytest.mark.parametrize("method", ["local", "global", "refined"])
def test_a_marked_channels_samples_change_nothing_else(ds, method):
    found = []
    for factor in (1, 1e6, np.nan):
        raw = add_pop(make_raw(), "C3", 5.1)
        raw._data[NAMES.index("Cz")] *= factor
        ds.beside(ds.add(raw), "channels.tsv", tsv("name type status", [("Cz", "EEG", "bad")]))
        out = ds.clean("--method", method, "--eeg-reference", "average")
        found.append(
            (
                out.epochs.drop_channels("Cz").get_data().tobytes(),
                *(t.to_csv() for t in (out.trials, out.channels, out.artifacts)),
            )
        )
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize(
    ("value", "reason"), [(0, "flat"), (np.nan, "non_finite"), (np.inf, "non_finite")]
)
@pytest.mark.parametrize("options", [(), ("--resample", 50), ("--method", "refined")])
def test_a_dropout_is_repaired_and_does_not_spread(ds, value, reason, options):
    raw = make_raw()
    raw._data += 0.02
    ds.add(raw)
    intact = ds.clean("--mark-only", *options).epochs.get_data(["Cz"])[:, 0]
    raw._data[NAMES.index("Cz"), 1000:1140] = value
    ds.add(raw)
    out = ds.clean(*options)
    assert list(out.artifacts.trial[out.artifacts.reason == reason]) == [10, 11]
    assert out.cell(10, "Cz") == ("repaired", reason)
    assert np.corrcoef(out.trace(10, "Cz"), intact[9])[0, 1] > 0.8
    marked = ds.clean("--mark-only", *options).epochs.get_data(["Cz"])[:, 0]
    assert np.abs(np.delete(marked - intact, [9, 10], axis=0)).max() < 3e-6
    assert np.isnan(marked[9]).any() == (reason == "non_finite")


@pytest.mark.parametrize("declared", [False, True])
def test_an_all_zero_channel_is_a_fault_unless_it_is_the_reference(ds, declared):
    raw = make_raw()
    raw._data[NAMES.index("Cz")] = 0
    ds.beside(ds.add(raw), "eeg.json", {"EEGReference": "placed on Cz" if declared else "FCz"})
    out = ds.clean()
    assert out.channels.verdict["Cz"] == ("good" if declared else "flat")
    assert out.epochs.get_data(["Cz"]).any() != declared
    assert ("Cz" in set(out.artifacts.channel)) != declared


@pytest.mark.parametrize(("method", "datatype"), [("global", "eeg"), ("local", "ieeg")])
def test_a_dead_channel_beyond_repair_does_not_take_the_trials_with_it(ds, method, datatype):
    raw = make_raw()
    raw._data[0], raw._data[1, 500:520] = 0, np.nan
    ds.add(raw, datatype=datatype)
    out = ds.clean("--method", method)
    assert list(out.channels.loc["Fp1", ["status", "verdict"]]) == ["bad", "flat"]
    assert out.status(5) == "rejected"
    assert len(out.epochs) > 20
    assert np.isfinite(out.epochs.get_data()).all()


def test_a_blank_edf_unit_comes_from_the_table_or_is_a_loud_notice(ds):
    path = ds.add(extension=".edf")
    expected = ds.clean("--mark-only").epochs.get_data()
    path.write_bytes(path.read_bytes().replace(b"uV      ", b" " * 8))
    assert ds.clean().notices["implausible-scale"]["level"] == "warning"
    ds.beside(
        path,
        "channels.tsv",
        tsv("name type units", [(n, "EEG", "µV") for n in NAMES]).encode("cp1252"),
    )
    out = ds.clean("--mark-only")
    np.testing.assert_allclose(out.epochs.get_data(), expected, atol=1e-11)
    assert "implausible-scale" not in out.notices


@pytest.mark.parametrize("points", ["face", "none", "no transform"])
def test_poor_head_points_give_a_plausible_recorded_sphere(data, points):
    info = simulated_meg(1).pick("mag").info
    true = mne.bem.fit_sphere_to_headshape(info, units="m")[1]
    with info._unlock():
        info["dig"] = [p for p in info["dig"] if p["r"][1] > 0.06] if points == "face" else None
    if points == "no transform":
        true = mne.transforms.apply_trans(mne.transforms.invert_transform(info["dev_head_t"]), true)
        info["dev_head_t"] = None
    centre = head_centre(info, np.arange(102), "mag", notices := Notices())
    assert np.linalg.norm(centre - true) < 0.025
    assert notices[0].code == "head-sphere"


def test_runs_are_pooled_where_they_can_be(ds):
    raws = [
        make_raw(1),
        make_raw(2).reorder_channels(NAMES[::-1]),
        make_raw(3, names=NAMES[1:]),
        make_raw(4, sfreq=200),
    ]
    raws[1].info["bads"] = ["Cz"]
    for run, raw in enumerate(raws, 1):
        ds.add(add_pop(raw, "C3", 5.1), f"sub-01_task-x_run-{run}")
    ds.run()
    outs = [ds.result(f"*run-{run}") for run in range(1, 5)]
    assert [out.info["Fits"]["eeg"]["Trials"] for out in outs] == [60, 60, 30, 30]
    assert [out.epochs.info["bads"] for out in outs] == [[], ["Cz"], [], []]
    assert outs[0].channels.threshold["Fz"] == outs[1].channels.threshold["Fz"]
    for out, raw in zip(outs, raws, strict=True):
        assert "fitted-apart" in out.notices
        assert out.changed_cells(plain_epochs(raw)) == out.repaired_cells() >= {(5, "C3")}
    assert len(results(ds.out)) == 40


def test_every_bids_channel_type_is_known(ds):
    from bidsschematools.schema import load_schema

    types = load_schema().objects.columns.type__channels.enum
    others = [word for word in [*types, "IMU"] if word not in ("EEG", "ECOG", "SEEG", "DBS")]
    path = ds.add(with_extra(make_raw(), [f"X{number}" for number in range(len(others))]))
    rows = [*((name, "EEG") for name in NAMES), *((f"X{n}", w) for n, w in enumerate(others))]
    ds.beside(path, "channels.tsv", tsv("name type", rows))
    epochs = ds.clean().epochs
    assert len(others) > 35
    assert (epochs.copy().pick("data").ch_names, len(epochs.ch_names)) == (NAMES, len(rows))


@pytest.mark.parametrize(
    ("form", "scatter", "shift"),
    [("2-{}", 0, 0), ("{}_B", 0, 0.5), ("E{1}", 0, 0), ("E{1}", 0.006, 0)],
)
def test_two_caps_never_repair_each_other(ds, form, scatter, shift):
    other = make_raw(1).rename_channels(lambda n: form.replace("{}", n).format(0, NAMES.index(n)))
    path = ds.add(raw := add_pop(make_raw(), "Cz", 5.1).add_channels([other]))
    moved = PLACES + np.random.default_rng(0).normal(shift, scatter, PLACES.shape)
    rows = [(name, *xyz) for name, xyz in zip(raw.ch_names, [*PLACES, *moved], strict=True)]
    ds.beside(path, "electrodes.tsv", tsv("name x y z", rows))
    out = ds.clean()
    assert (out.status(5), out.notices["several-caps"]["level"]) == ("rejected", "warning")
    assert not out.changed_cells(plain_epochs(raw))


# Two of MNE's templates are catalogues that list many sites under two names.
@pytest.mark.parametrize(
    "name",
    [n for n in mne.channels.get_builtin_montages() if not n.endswith(("postfixed", "primed"))],
)
def test_no_real_cap_is_taken_for_two(name):
    places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    assert not several_caps(list(places), np.array(list(places.values())))


@pytest.mark.parametrize(("n_eeg", "expected"), [(0, 19), (9, 9)])
def test_a_table_that_calls_every_channel_misc_says_nothing(ds, n_eeg, expected):
    path = ds.add(with_extra(make_raw(), ["VEOG"]))
    rows = [(name, "EEG" if n < n_eeg else "MISC") for n, name in enumerate([*NAMES, "VEOG"])]
    ds.beside(path, "channels.tsv", tsv("name type", rows))
    assert ds.clean().epochs.get_channel_types().count("eeg") == expected


@pytest.mark.parametrize(
    ("recorded", "listed", "placed"),
    [
        ("Amp A_G{:02}", "g{}", True),
        ("EEG {:03}", "E{}", True),
        ("K{}-M1", "k{}", True),
        ("E{}", "E{}0", False),
    ],
)
def test_electrodes_are_paired_by_what_their_names_share(ds, recorded, listed, placed):
    path = ds.add(make_raw().rename_channels(lambda name: recorded.format(NAMES.index(name) + 1)))
    rows = [(listed.format(number), *xyz) for number, xyz in enumerate(PLACES, 1)]
    ds.beside(path, "electrodes.tsv", tsv("name x y z", rows[::-1]))
    assert np.allclose(places_of(ds.clean()), PLACES, atol=1e-6) == placed


@pytest.mark.parametrize(
    ("description", "along_x"),
    [("EEGLAB", True), ("X points to the nose", True), ("X to the right, Y to the nasion", False)],
)
def test_the_axes_of_an_unnamed_system_come_from_its_description(ds, description, along_x):
    path = ds.add(make_raw(names=NAMES[:12]).rename_channels(lambda name: f"x{NAMES.index(name)}"))
    stored = PLACES[:, [1, 0, 2]] * [1, -1, 1] if along_x else PLACES
    ds.beside(path, "electrodes.tsv", tsv("name x y z", [(f"x{n}", *stored[n]) for n in range(12)]))
    system = {"EEGCoordinateSystem": "Other", "EEGCoordinateSystemDescription": description}
    ds.beside(path, "coordsystem.json", system)
    np.testing.assert_allclose(places_of(ds.clean()), PLACES[:12], atol=1e-6)


def test_a_mistyped_type_is_not_passed_over_in_silence(ds):
    rows = [(name, "EGG" if name == "Cz" else "EEG") for name in NAMES]
    ds.beside(ds.add(), "channels.tsv", tsv("name type", rows))
    assert "Cz (EGG)" in ds.clean().notices["unknown-types"]["message"]


@pytest.mark.parametrize("name", ["standard_1020", "standard_1005"])
def test_the_templates_that_mne_has_renamed_keep_their_names(ds, name):
    ds.add()
    as_in_the_next_mne = """
        import mne.channels.montage as montage
        vars(montage).get("_DEPRECATED_STANDARD_MONTAGES", {}).clear()
    """
    ds.command("--montage", name, before=as_in_the_next_mne)
    np.testing.assert_allclose(places_of(ds.result()), PLACES, atol=1e-6)

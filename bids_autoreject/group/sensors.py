"""The group page's figures of the sensors: how often they are bad, and before and after."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..dataset.sensors.channels import channel_keys
from ..formats.names import natural
from ..quality.diagnostics import UNSEEN
from ..quality.tallies import run_figures
from ..quality.units import display_unit
from ..reports.page import packed, read_diagnostics
from ..reports.spectra import spectra_view
from ..results.runs import Finished

_Key = tuple[str, bytes, str]
"""The name of an axis, its values, and the stage."""


class _Means:
    """Running weighted means, by key and channel."""

    def __init__(self) -> None:
        self._sums: dict[_Key, dict[str, list[Any]]] = defaultdict(dict)

    def add(self, key: _Key, rows: dict[str, Floats], weight: int) -> None:
        for name, row in rows.items():
            entry = self._sums[key].setdefault(name, [0.0, 0])
            entry[0] += weight * row
            entry[1] += weight

    def means(self) -> dict[_Key, dict[str, Floats]]:
        return {
            key: {name: total / weight for name, (total, weight) in sums.items()}
            for key, sums in self._sums.items()
        }


class Sensors:
    """Running sums for one channel type, in which every participant and session counts once."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._places: dict[str, Any] = {}
        self._bad: dict[str, list[float]] = defaultdict(list)
        self._signals, self._members = _Means(), Counter[_Key]()
        self._spellings: dict[str, str] = {}  # the first name that was met for each channel
        self._example: Finished | None = None

    def add(self, runs: Sequence[Finished]) -> None:
        """Add one participant's session."""
        kind, signals = self._kind, _Means()
        bad: dict[str, list[float]] = defaultdict(list)
        self._example = self._example or runs[0]
        for run in runs:
            arrays, counts = read_diagnostics(run, f"{kind}/", skip="traces"), run_figures([run])
            arrays = {name.removeprefix(f"{kind}/"): values for name, values in arrays.items()}
            names, verdicts = arrays["names"].tolist(), run.summary.channel_types[kind].verdicts
            unusable = [verdicts.get(name, "noisy") != "noisy" for name in names]
            keys = channel_keys(names, [kind] * len(names))
            names = list(map(self._spellings.setdefault, keys, names))
            if "layout" in arrays:
                self._places = dict(zip(names, arrays["layout"], strict=True)) | self._places
            for name, share in zip(
                names, np.where(unusable, 1, arrays["bad_fraction"]), strict=True
            ):
                bad[name].append(float(share))
            # Channels that stay marked bad would spoil the average on both sides.
            usable = np.flatnonzero(arrays["cells"].min(axis=0) < UNSEEN)
            for stage, weight in (("before", counts["n_trials"]), ("after", counts["n_kept"])):
                power = arrays[f"amplitude_{stage}"].astype(float) ** 2 if weight else None
                by_axis = {"times": arrays.get(f"evoked_{stage}"), "frequencies": power}
                for axis, values in by_axis.items() if weight else ():
                    rows = {names[row]: np.asarray(values)[row] for row in usable}
                    signals.add((axis, arrays[axis].round(5).tobytes(), stage), rows, weight)
        for name, by_run in bad.items():
            self._bad[name].append(sum(by_run) / len(by_run))
        for key, rows in signals.means().items():
            self._members[key] += 1
            self._signals.add(key, rows, 1)

    def _commonest(self, axis: str) -> tuple[Floats, dict[str, tuple[int, dict[str, Floats]]]]:
        """The axis that most have, and for each stage their number and their means."""
        values = next(key[1] for key, _ in self._members.most_common() if key[0] == axis)
        stages = {
            key[2]: (self._members[key], rows)
            for key, rows in self._signals.means().items()
            if key[:2] == (axis, values)
        }
        return np.frombuffer(values), stages

    def figures(self) -> dict[str, Any] | None:
        """What the page draws; None if nobody was added."""
        if not (self._members and self._example):
            return None
        names, scale = sorted(self._bad, key=natural), display_unit(self._kind)[1]
        (times, waves), (frequencies, spectra) = map(self._commonest, ("times", "frequencies"))
        shared = [name for name in names if all(name in rows for _, rows in spectra.values())]
        powers = {
            stage: np.array([rows[n] for n in shared]) for stage, (_, rows) in spectra.items()
        }
        return {
            "names": names,
            "badFraction": [float(np.mean(self._bad[name])) for name in names],
            "layout": [self._places.get(name) for name in names] if self._places else None,
            "times": times,
            "stages": {
                stage: {
                    "n": n,
                    "names": list(rows),
                    "values": packed(scale * np.array([*rows.values()])),
                }
                for stage, (n, rows) in waves.items()
            },
            "spectra": spectra_view(
                frequencies, powers, shared, self._kind, self._example.processing
            ),
        }

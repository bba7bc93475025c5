"""Average a family's saved epochs, a block at a time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..derivatives.saved_epochs import SavedEpochs
from ..errors import AppError
from ..formats.names import natural
from ..notices import Notices
from ..results.runs import Finished
from .averages import Averages, power_spectra
from .choosing import Chooser
from .joining import averaged_channels, joint_header, joint_traits, picks_for


def is_spectral(runs: Sequence[Finished]) -> bool:
    """Whether the runs' averages are spectra, as those of windows are."""
    return runs[0].processing.has_windows


def has_spectra_too(runs: Sequence[Finished]) -> bool:
    """Trials of a second or more: much of what such designs ask about is in power."""
    done = runs[0].processing
    return not is_spectral(runs) and done.tmax - done.tmin + 1.5 / done.sfreq > 1


def _after_the_event(times: Floats) -> slice:
    """The samples after the event, or the whole epoch if most of it lies before its event."""
    start = int(np.searchsorted(times, -1e-9))
    return slice(start if start <= len(times) / 2 else 0, None)


def _add_by_name(sums: dict[str, Floats], names_of_each: list[list[str]], trials: Any) -> None:
    for names, trial in zip(names_of_each, trials, strict=True):
        for name in names:
            if name in sums:
                sums[name] += trial
            else:
                sums[name] = trial.astype(float)


def _memberships(saved: SavedEpochs, chooser: Chooser) -> list[list[str]]:
    """The averages that each epoch is in: that of its condition, and those of its subsets."""
    counts, subsets = chooser.masks(saved.run, saved.rows)
    return [
        [condition, *(name for name in subsets if subsets[name][row])] if counts[row] else []
        for row, condition in enumerate(saved.conditions)
    ]


def _run_sums(
    saved: SavedEpochs, memberships: list[list[str]], forms: list[bool]
) -> dict[bool, tuple[Floats, dict[str, Floats]]]:
    """The axis and each condition's sum over the run, which is read a few trials at a time.

    ``forms`` and the keys of the result say whether that is a spectrum.
    """
    waves, spectra, frequencies = dict[str, Floats](), dict[str, Floats](), np.empty(0)
    unread = iter(memberships)
    for numbers in saved.stored_blocks():
        conditions = list(islice(unread, len(numbers)))
        if False in forms:
            _add_by_name(waves, conditions, numbers)
        if True in forms:
            late = saved.samples(numbers[..., _after_the_event(saved.times)])
            frequencies, power = power_spectra(late, saved.info["sfreq"])
            _add_by_name(spectra, conditions, power)
    waves = {name: saved.samples(total) for name, total in waves.items()}
    return {form: (frequencies, spectra) if form else (saved.times, waves) for form in forms}


def compute_averages(runs: Sequence[Finished], chooser: Chooser) -> Averages:
    """The average of each condition and subset over the chosen trials of a family's runs."""
    if not (saved := SavedEpochs.open(runs)):
        raise AppError("Every trial was rejected.")
    notices = Notices()
    info = averaged_channels(joint_header(saved, notices))
    forms = [False, True] if has_spectra_too(runs) else [is_spectral(runs)]
    counts, axes, totals = Counter[str](), {}, {form: dict[str, Floats]() for form in forms}
    for saved_run in saved:
        picks = picks_for(info, saved_run.info)
        memberships = _memberships(saved_run, chooser)
        counts.update(chain(*memberships))
        for form, (axis, sums) in _run_sums(saved_run, memberships, forms).items():
            axes[form] = axis
            for name, total in sums.items():
                totals[form][name] = totals[form].get(name, 0) + total[picks]
    if not counts:
        raise AppError(f"No kept trial has {chooser.queries.where}.")
    traits = joint_traits(runs, info, notices)
    names = sorted(counts, key=lambda name: (name in chooser.queries.subsets, natural(name)))

    def averages(form: bool) -> Averages:
        values = {name: totals[form][name] / counts[name] for name in names}
        averaged_counts = {name: counts[name] for name in values}
        return Averages(
            info,
            axes[form],
            values,
            averaged_counts,
            traits,
            tuple(notices),
            is_spectral=form,
            concerns=notices.concerns,
            queries=chooser.queries,
        )

    return replace(averages(forms[0]), spectra=averages(True) if len(forms) > 1 else None)

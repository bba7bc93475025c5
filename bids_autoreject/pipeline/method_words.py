"""What the methods text says of autoreject itself, from the record of each channel type's fit."""

from collections.abc import Callable, Iterator

from ..cleaning.model import GROSS_FACTOR, MOST_WINDOWS
from ..core.arrays import by_key
from ..notices import in_prose
from ..quality.units import TYPE_NAMES
from ..results.parts import FitRecord
from ..results.runs import Record

_RHO = "the maximum number of channels to interpolate in a trial (ρ)"
_KAPPA = "the number of bad channels at which a trial is rejected (κ)"


def has_final_kappa(run: Record, fit: FitRecord) -> bool:
    """Whether κ rejected the trials, and neither refined's second stage nor its rule on power."""
    by_power_alone = fit.power_limit and not fit.repairable and not run.options.consensus
    return fit.kappa is not None and not (fit.residual_factor or by_power_alone)


def _scope(run: Record) -> str:
    if all(len(fit.runs) == 1 for fit in run.fits.values()):
        return "It was fitted on each run alone."
    return (
        f"It was fitted on pooled runs within each {'session' if run.session else 'participant'}."
    )


def _parameters(run: Record, fit: FitRecord) -> str:
    """How ρ and κ came about, where they had a part in the result."""
    if not (has_final_kappa(run, fit) or fit.residual_factor):
        return ""
    grids = {_RHO: fit.n_interpolate_grid, _KAPPA: fit.consensus_grid}
    if not fit.repairable:
        del grids[_RHO]
    searched = [name for name, grid in grids.items() if len(grid or ()) > 1]
    values = {_RHO: f"{fit.n_interpolate}", _KAPPA: f"{fit.consensus:.0%} of the channels"}
    clauses = [f"{name} was fixed at {values[name]}" for name in grids if name not in searched]
    if searched:
        clauses.append(
            f"{in_prose(searched)} {'were' if searched[1:] else 'was'} chosen in two steps: "
            f"{fit.folds}-fold cross-validation kept the values within two standard errors of the "
            "lowest error, and of those the ones were taken that gave the most precise average for "
            "the fewest rejected trials"
        )
    return ("in a first stage, " if fit.residual_factor else "") + "; ".join(clauses)


def _repair(kind: str, fit: FitRecord) -> str:
    if fit.residual_factor:
        return (
            "departing from Jas et al., the final decisions were made by a second stage, which "
            "marked a channel as bad in a trial if the other channels did not predict it, and "
            "interpolated it from the covariance of the data"
        )
    if not fit.repairable or not fit.n_interpolate:
        return "bad channels were not interpolated"
    if kind == "eeg":
        return "bad channels were interpolated with spherical splines (Perrin et al. 1989)"
    return (
        "bad channels were interpolated with a minimum-norm field model (Hämäläinen and "
        "Ilmoniemi 1994)"
    )


def _by_size(fit: FitRecord) -> str:
    if not fit.gross_factor:
        return ""
    return (
        f"a trial was rejected if a bad channel exceeded {GROSS_FACTOR} times its median "
        "peak-to-peak amplitude"
    )


def _by_power(run: Record, fit: FitRecord) -> str:
    if not fit.power_limit:
        return ""
    if run.processing.has_windows:
        return (
            f"departing from Jas et al., up to {MOST_WINDOWS:.0%} of the windows were rejected for "
            "a power far above the others'"
        )
    return (
        "departing from Jas et al., a trial was rejected if its power was so high that it made the "
        "average less precise"
    )


def _for_each_type(run: Record, clause: Callable[[str, FitRecord], str]) -> Iterator[str]:
    """A sentence for each different clause, which names its types unless it holds for all."""
    for text, kinds in by_key((clause(kind, fit), kind) for kind, fit in run.fits.items()).items():
        if text and len(kinds) == len(run.fits):
            yield f"{text[0].upper()}{text[1:]}."
        elif text:
            yield f"For the {in_prose(TYPE_NAMES[kind] for kind in kinds)}, {text}."


def method_sentences(run: Record) -> Iterator[str]:
    """The sentences on how a run's trials were judged and repaired."""
    settings = run.options
    is_exact = settings.threshold_search == "exact"
    search = "at the exact minimum of" if is_exact else "by Bayesian optimisation of"
    if settings.method == "none":
        yield "No trial was rejected and no channel was repaired."
    elif settings.method == "global":
        folds = min([settings.cv, *(fit.trials for fit in run.fits.values())])
        yield (
            "Trials were rejected with autoreject (global; Jas et al. 2017): one peak-to-peak "
            f"threshold for each channel type was set {search} the {folds}-fold cross-validation "
            "error."
        )
        yield _scope(run)
    else:
        yield "Each channel type was cleaned with autoreject (local; Jas et al. 2017)."
        yield _scope(run)
        yield (
            f"Each channel's peak-to-peak threshold was set {search} its cross-validation error "
            f"(seed {settings.random_seed})."
        )
        yield from _for_each_type(run, lambda _, fit: _parameters(run, fit))
        yield from _for_each_type(run, _repair)
        yield from _for_each_type(run, lambda _, fit: _by_size(fit))
        yield from _for_each_type(run, lambda _, fit: _by_power(run, fit))
    verdicts = (run.summary.channel_types[kind].verdicts.values() for kind in run.fits)
    if any("marked" in of_type for of_type in verdicts):
        fate = "interpolated where possible" if settings.interpolate_marked else "left out"
        yield f"Channels that the dataset marks as bad were {fate}."
    if settings.mark_only:
        yield "These decisions were recorded, but not applied to the saved epochs and averages."

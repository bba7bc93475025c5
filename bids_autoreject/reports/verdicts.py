"""The limits of the verdicts, as both pages list them."""

from collections.abc import Sequence

from ..quality import verdicts as limits
from ..quality.units import TYPE_NAMES, display_unit
from ..results.runs import Finished


def limits_in_words(runs: Sequence[Finished]) -> list[tuple[str, str, str, str]]:
    """What is looked at in such runs, the limits for check and for poor, and their source."""

    def both(pattern: str, pair: tuple[float, float]) -> tuple[str, str]:
        return pattern.format(pair[0]), pattern.format(pair[1])

    def noise(what: str, factor: int, source: str) -> list[tuple[str, str, str, str]]:
        return [
            (
                f"{what} ({TYPE_NAMES[kind]})",
                *both(f"over {{}} {display_unit(kind)[0]}", (factor * low, factor * high)),
                source,
            )
            for kind, (low, high) in limits.ERROR.items()
        ]

    of_trials = [
        (
            "Trials left in a condition",
            *both("under {}", limits.LEAST_TRIALS),
            "Cohen and Polich 1997; Olvet and Hajcak 2009",
        ),
        *noise(
            "Standard error of an average",
            1,
            "Ours: as large as most responses, and larger than any",
        ),
    ]
    of_windows = [
        ("Windows left in a condition", *both("under {} s", limits.LEAST_SECONDS), "Ours"),
        *noise("Standard deviation of windows", limits.WINDOW_NOISE, "Ours"),
    ]
    cuts = {run.processing.has_windows for run in runs}
    return [
        ("Epochs rejected", *both("over {:.0%}", limits.LOST_SHARE), "Luck 2014"),
        *(of_trials if False in cuts else []),
        *(of_windows if True in cuts else []),
        ("Bad channels", *both("over {:.0%}", limits.BAD_CHANNEL_SHARE), "Automagic's defaults"),
        (
            "Bridged electrodes",
            "any",
            f"over {limits.BAD_CHANNEL_SHARE[1]:.0%}",
            "MNE's compute_bridged_electrodes",
        ),
        ("Blinks, gaze or loss differ between conditions", "beyond chance", "", "Ours"),
        ("Runs without a result or a trial", "any", "all", "Ours"),
    ]

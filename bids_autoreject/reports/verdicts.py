"""The limits of the verdicts, as both pages list them."""

from ..quality import verdicts as limits
from ..quality.units import TYPE_NAMES, display_unit


def limits_in_words() -> list[tuple[str, str, str, str]]:
    """What is looked at, the limits for check and for poor, and where they come from."""

    def both(pattern: str, pair: tuple[float, float]) -> tuple[str, str]:
        return pattern.format(pair[0]), pattern.format(pair[1])

    window_noise = f"over {limits.WINDOW_NOISE} times those limits"
    errors = [
        (
            f"Standard error of an average ({TYPE_NAMES[kind]})",
            *both(f"over {{}} {display_unit(kind)[0]}", pair),
            "Ours: as large as most responses, and larger than any",
        )
        for kind, pair in limits.ERROR.items()
    ]
    return [
        ("Trials rejected", *both("over {:.0%}", limits.LOST_SHARE), "Luck 2014"),
        (
            "Trials left in a condition",
            *both("under {}", limits.LEAST_TRIALS),
            "Cohen and Polich 1997; Olvet and Hajcak 2009",
        ),
        ("Windows left in a condition", *both("under {} s", limits.LEAST_SECONDS), "Ours"),
        *errors,
        ("Standard deviation of windows", window_noise, window_noise, "Ours"),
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

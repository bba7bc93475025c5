"""How the files in an output folder are named."""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass

SIDECAR = "_desc-autoreject_epo.json"
EVOKED, SPECTRA = "_desc-autoreject_ave.fif", "_desc-autoreject_spectra.npz"
OPERATOR = "_desc-autoreject_operator.npz"
FOR_EPOCHS = ("_epo.fif", "autoreject_events.tsv")
FOR_PAGES = ("_diagnostics.npz", "autoreject_events.tsv")
"""How the files of a result end that it takes to read its epochs, and to draw it."""
_ON_EVENTS = ("sub", "ses", "task", "acq", "run")


@dataclass(frozen=True)
class Stems:
    """How a run's files begin. BIDS allows fewer entities on tables than sources have."""

    data: str
    channels: str
    events: str


def output_stems(sources: Sequence[tuple[dict[str, str], str]], datatype: str) -> list[Stems]:
    """Stems for all the runs in one folder, from their entities and suffixes.

    Where sources differ only in what a name cannot carry, that is folded into ``acq``.
    """

    def stem(entities: dict[str, str], keys: Sequence[str]) -> str:
        order = dict.fromkeys([*_ON_EVENTS, *keys])
        return "_".join(
            f"{key}-{entities[key]}" for key in order if key in keys and key in entities
        )

    def names(allowed: Container[str]) -> list[str]:
        keys = [[k for k in e if k in allowed] for e, _ in sources]
        plain = [stem(entities, kept) for (entities, _), kept in zip(sources, keys, strict=True)]
        counts, found = Counter(plain), []
        for (entities, suffix), kept, name in zip(sources, keys, plain, strict=True):
            lost = "".join(k.title() + v for k, v in entities.items() if k not in kept)
            lost += suffix.title() if suffix in ("raw", "epo") else ""
            if counts[name] > 1 and lost:
                name = stem(entities | {"acq": entities.get("acq", "") + lost}, [*kept, "acq"])
            found.append(name)
        return found

    on_data = {key for entities, _ in sources for key in entities} - {"desc"}
    on_channels = (*_ON_EVENTS, "proc") if datatype == "meg" else _ON_EVENTS
    return [
        Stems(*row) for row in zip(*map(names, (on_data, on_channels, _ON_EVENTS)), strict=True)
    ]

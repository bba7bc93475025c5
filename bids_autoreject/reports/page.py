"""What both pages share: rendering, display units, and arrays packed for the browser."""

import base64
import os
import sys
import zlib
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.resources import files
from importlib.util import cache_from_source, find_spec
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from xxhash import xxh3_64_hexdigest

from .. import __version__
from ..derivatives.integrity import damage, verified
from ..derivatives.staging import as_json
from ..errors import AppError
from ..formats.archive import read_archive
from ..results.runs import Finished
from .colours import PALETTE, condition_labels

_WORTH_COMPRESSING = 4000


def read_diagnostics(run: Finished, *only: str, skip: str | None = None) -> dict[str, Any]:
    """The arrays that were stored for the reports, chosen by a part of their names."""

    def wanted(name: str) -> bool:
        return any(part in name for part in only or [""]) and not (skip and skip in name)

    (path,) = verified(run, "_diagnostics.npz")
    try:
        return read_archive(path, "diagnostics file", wanted)[1]
    except AppError as error:  # results of formats 1 to 3 have no checksum to tell it
        raise damage(run, path) from error


def packed(values: Any, dtype: str = "<f4") -> dict[str, Any]:
    """An array as base64, which is a third of the size of JSON numbers and quicker to read.

    Large arrays of bytes are traces, whose steps from sample to sample compress well.
    """
    array = np.ascontiguousarray(values, dtype)
    content, is_compressed = array.tobytes(), dtype == "u1" and array.size > _WORTH_COMPRESSING
    if is_compressed:
        steps = np.diff(array.ravel(), prepend=np.uint8(0))
        packer = zlib.compressobj(1, strategy=zlib.Z_HUFFMAN_ONLY)
        content = packer.compress(steps.tobytes()) + packer.flush()
    return {
        "dtype": dtype[-2:],
        "shape": array.shape,
        "steps" if is_compressed else "base64": base64.b64encode(content).decode(),
    }


@cache
def compressed_plotly(*, save: bool = False) -> Markup:
    """The plotting library as the pages hold it.

    Compressing it takes as long as the rest of a page, so it is kept where and when Python keeps
    bytecode. An installation can ask to ``save`` it.
    """
    spec = find_spec("plotly")  # without importing the package, which we need only for this file
    assert spec and spec.origin
    script = (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()
    kept = Path(cache_from_source(__file__)).with_name(f"plotly-{xxh3_64_hexdigest(script)}.txt")
    with suppress(OSError):
        return Markup(kept.read_text("ascii"))
    text = base64.b64encode(zlib.compress(script, 4)).decode()
    if save or not sys.dont_write_bytecode:
        with suppress(OSError):
            kept.parent.mkdir(exist_ok=True)
            (partial := kept.with_suffix(f".{os.getpid()}")).write_text(text, "ascii")
            partial.replace(kept)
    return Markup(text)


def _static(name: str) -> Markup:
    return Markup((files(__package__) / "static" / name).read_text("utf-8"))


def _percent(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.1%}".replace(".0%", "%")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(static=_static, plotly=compressed_plotly, version=__version__)
    environment.filters["percent"] = _percent
    return environment


def prepare(*templates: str) -> None:
    """Compile these templates and read the scripts now, and not when a page first needs them."""
    compressed_plotly()
    for name in templates:
        _environment().get_template(name)


def script_safe(data: Any) -> Markup:
    """JSON that cannot end the element that holds it."""
    return Markup(as_json(data, indent=None).replace("<", r"\u003c"))


def render(template: str, data: dict[str, Any], runs: Sequence[Finished], **context: Any) -> str:
    """A page about some runs, with ``data`` for its scripts."""
    labels = condition_labels(runs)
    cuts = {run.processing.has_windows for run in runs}
    context |= {"has_trials": cuts != {True}, "has_windows": True in cuts}
    context["noun"] = "epoch" if len(cuts) > 1 else "window" if True in cuts else "trial"
    page = _environment().get_template(template)
    return page.render(
        data=script_safe(data | {"labels": labels, "palette": PALETTE}), labels=labels, **context
    )

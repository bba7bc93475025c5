"""What both pages share: rendering, display units, and arrays packed for the browser."""

import base64
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from .. import __version__
from ..derivatives.integrity import damage, verified
from ..derivatives.staging import as_json
from ..errors import AppError
from ..formats.archive import read_archive
from ..results.runs import Finished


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
    """An array as base64, which is a third of the size of JSON numbers and quicker to read."""
    array = np.ascontiguousarray(values, dtype)
    return {
        "dtype": dtype[-2:],
        "shape": array.shape,
        "base64": base64.b64encode(array.tobytes()).decode(),
    }


@cache
def _plotly() -> Markup:
    # Found without importing the package, which we need only for this file.
    spec = find_spec("plotly")
    assert spec and spec.origin
    script = (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")
    return Markup(script.replace("</script", r"<\/script"))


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
    environment.globals.update(static=_static, plotly=_plotly, version=__version__)
    environment.filters["percent"] = _percent
    return environment


def prepare(*templates: str) -> None:
    """Compile these templates and read the scripts now, and not when a page first needs them."""
    _plotly()
    for name in templates:
        _environment().get_template(name)


def script_safe(data: Any) -> Markup:
    """JSON that cannot end the element that holds it."""
    return Markup(as_json(data, indent=None).replace("<", r"\u003c"))


def render(template: str, data: Any, **context: Any) -> str:
    """A page, with ``data`` for its scripts."""
    return _environment().get_template(template).render(data=script_safe(data), **context)

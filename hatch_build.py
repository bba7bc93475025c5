"""Compile the engine when the package is installed, so that no job has to."""

import runpy
import shutil
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_PACKAGE = "bids_autoreject/compiled"
_BUILD = runpy.run_path(str(Path(__file__).parent / _PACKAGE / "build.py"))


class EngineHook(BuildHookInterface):
    """Puts the libraries into the wheel, or for an editable one beside their sources."""

    def dependencies(self) -> list[str]:
        """A machine without a C compiler gets one for the time of the build."""
        return [] if _BUILD["system_compiler"]() else ["ziglang"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Build."""
        self.scratch = Path(tempfile.mkdtemp())
        if version == "editable":
            _BUILD["build"](_BUILD["FOLDER"])
            return
        for library in _BUILD["build"](self.scratch):
            build_data["force_include"][str(library)] = f"{_PACKAGE}/{library.name}"
        machine = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{machine}")

    def finalize(self, *_: object) -> None:
        """Tidy up."""
        shutil.rmtree(self.scratch)

"""Compile the C files. Installation runs this alone, so it imports nothing of the package."""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent
_FLAGS = ["-O3", "-std=gnu11", "-fPIC", "-fno-trapping-math", "-fno-math-errno"]
_FLAGS += ["-fno-strict-aliasing"]  # one buffer is read as numbers and as vectors
_SPELLINGS = {"amd64": "x86_64", "arm64": "aarch64"}
_ZIG = [sys.executable, "-m", "ziglang"]
_WINDOWS_IMPORTS = {
    "ucrtbase": ["malloc", "calloc", "free", "memcpy", "memmove", "memset"],
    "ntdll": ["___chkstk_ms == __chkstk"],  # grows the stack, under MinGW's name and Microsoft's
}


class Target(NamedTuple):
    """A kind of computer."""

    processor: str
    is_windows: bool

    @property
    def variants(self) -> dict[str, list[str]]:
        """The flags of each library. There may be two, as one build is run on many processors."""
        faster = {"avx2": ["-mavx2", "-mfma"]} if self.processor == "x86_64" else {}
        return {"portable": [], **faster}


def _this_computer() -> Target:
    processor = platform.machine().lower()
    if "AMD64" in sys.version:  # Windows on ARM names its own processor to a Python for x86-64
        processor = "amd64"
    return Target(_SPELLINGS.get(processor, processor), os.name == "nt")


HERE = _this_computer()
VARIANTS = HERE.variants


def _sources() -> list[str]:
    return [str(path.absolute()) for path in sorted(FOLDER.glob("*.c"))]


def _works(compiler: list[str]) -> bool:
    """Whether it makes a library that this Python loads. macOS has a ``cc`` that only complains."""
    load = "import ctypes, sys; ctypes.CDLL(sys.argv[1])"
    with tempfile.TemporaryDirectory() as scratch:
        probe = str(Path(scratch, "probe.dll" if HERE.is_windows else "probe.so"))
        make = [*compiler, *_FLAGS, "-shared", str(FOLDER / "rows.c"), "-o", probe, "-lm"]
        try:
            for command in (make, [sys.executable, "-c", load, probe]):
                subprocess.run(command, capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            return False
    return True


def system_compiler() -> list[str] | None:
    """The command of a GCC or Clang that works, if this machine has one."""
    named = shlex.split(os.environ.get("CC", ""), posix=not HERE.is_windows)
    return next(filter(_works, filter(None, [named, ["cc"], ["gcc"], ["clang"]])), None)


def zig_compiler(triple: str | None = None) -> list[str]:
    """The command of the ``ziglang`` package: for this computer, or for a ``triple`` of Zig's."""
    target = ["-target", triple] if triple else []
    return [*_ZIG, "cc", "-mcpu=baseline", "-s", *target]


def library_name(variant: str, target: Target = HERE) -> str:
    """The library's file name.

    It names the sources too, so that a library of older ones is never loaded.
    """
    sources = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.[ch]")))
    digest = hashlib.sha256(sources).hexdigest()[:12]
    return f"{variant}-{target.processor}-{digest}.{'dll' if target.is_windows else 'so'}"


def _compile_for_windows(zig: list[str], flags: list[str], library: Path) -> None:
    """Link straight to the few functions that we need. Zig takes minutes to build its C runtime."""
    run = partial(subprocess.run, check=True, cwd=library.parent)
    inputs = []
    for source in _sources():
        inputs.append(f"{Path(source).stem}.obj")
        run([*zig, *flags, "-c", source, "-o", inputs[-1]])
    for name, functions in _WINDOWS_IMPORTS.items():
        lines = [f"LIBRARY {name}.dll", "EXPORTS", *functions, ""]
        library.with_name(f"{name}.def").write_text("\n".join(lines), encoding="ascii")
        inputs.append(f"{name}.lib")
        run([*_ZIG, "dlltool", "-m", "i386:x86-64", "-d", f"{name}.def", "-l", inputs[-1]])
    run([*zig, "-shared", "-nostdlib", *inputs, "-o", library.name])


def build(folder: Path, compiler: list[str] | None = None, target: Target = HERE) -> list[Path]:
    """Make the libraries in ``folder``, in place of any earlier ones."""
    compiler = compiler or system_compiler() or zig_compiler()
    libraries = [folder / library_name(variant, target) for variant in target.variants]
    for library, flags in zip(libraries, target.variants.values(), strict=True):
        # Another process may be loading it, so it appears whole or not at all.
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            made = Path(scratch, library.name).absolute()
            if "ziglang" in compiler and target == Target("x86_64", is_windows=True):
                _compile_for_windows(compiler, [*_FLAGS, *flags, "-DWITHOUT_RUNTIME"], made)
            else:
                command = [*compiler, *_FLAGS, *flags, "-shared", *_sources()]
                subprocess.run([*command, "-o", str(made), "-lm"], check=True)
            made.replace(library)
    for old in set(folder.glob(f"*{libraries[0].suffix}")) - set(libraries):
        old.unlink(missing_ok=True)
    return libraries

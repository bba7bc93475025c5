"""Compile the C files. Installation runs this alone, so it imports nothing of the package."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parent
_FLAGS = ["-O3", "-std=gnu11", "-shared", "-fPIC", "-fno-trapping-math", "-fno-math-errno"]
_FLAGS += ["-fno-strict-aliasing"]  # one buffer is read as numbers and as vectors

VARIANTS: dict[str, list[str]] = {"portable": []}
"""One library for each kind of processor, since an image is built once and run on many."""
if platform.machine().lower() in ("x86_64", "amd64"):
    VARIANTS["avx2"] = ["-mavx2", "-mfma"]


def system_compiler() -> list[str] | None:
    """The command of GCC or Clang, if this machine has one."""
    commands = [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]]
    return next((words for words in commands if words and shutil.which(words[0])), None)


def library_name(variant: str) -> str:
    """It names the sources too, so that a library of older ones is never loaded."""
    sources = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.[ch]")))
    digest = hashlib.sha256(sources).hexdigest()[:12]
    return f"{variant}-{platform.machine()}-{digest}.{'dll' if os.name == 'nt' else 'so'}"


def build(folder: Path) -> list[Path]:
    """Make the libraries in ``folder``, in place of any earlier ones."""
    compiler = system_compiler() or [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    libraries = [folder / library_name(variant) for variant in VARIANTS]
    for library, flags in zip(libraries, VARIANTS.values(), strict=True):
        # Another process may be loading it, so it appears whole or not at all.
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            made = Path(scratch, library.name)
            command = [*compiler, *_FLAGS, *flags, *map(str, sorted(FOLDER.glob("*.c")))]
            subprocess.run([*command, "-o", str(made), "-lm"], check=True)
            made.replace(library)
    for old in set(folder.glob(f"*{libraries[0].suffix}")) - set(libraries):
        old.unlink(missing_ok=True)
    return libraries

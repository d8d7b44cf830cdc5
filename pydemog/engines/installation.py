"""Find a CmdStan, say whether it can be used, and compile programs with it."""

import hashlib
import logging
import os
import re
import shutil
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType

from pydemog._batch import waiting
from pydemog.engines.programs import program_path, source
from pydemog.errors import EngineError, InputError

HOW_TO_GET_CMDSTAN = (
    "Install one with `conda install -c conda-forge cmdstan` or `python -m cmdstanpy.install_cmdstan` (which needs a "
    "C++ compiler and make), or set CMDSTAN to the folder of one that you have, or use --engine embedded."
)
_EXE = ".exe" if os.name == "nt" else ""


def cmdstanpy() -> ModuleType:
    """cmdstanpy, kept quiet: without a handler of ours, it installs one that prints a line for every chain."""
    chatter = logging.getLogger("cmdstanpy")
    if not chatter.handlers:
        chatter.addHandler(logging.NullHandler())
    import cmdstanpy

    return cmdstanpy


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)))


def find_cmdstan() -> Path | None:
    """The folder that CMDSTAN names, or else the newest CmdStan under ~/.cmdstan. It may not be usable."""
    if named := os.environ.get("CMDSTAN"):
        if not os.path.isdir(named):
            raise InputError(f"CMDSTAN is {named}, which is not a folder. {HOW_TO_GET_CMDSTAN}")
        return Path(named)
    try:
        found = Path(os.path.expanduser("~/.cmdstan")).glob("cmdstan-*/")
        return max(found, key=lambda folder: _numbers(folder.name), default=None)
    except OSError:
        return None


def cache_folder() -> Path:
    """Where compiled programs are kept."""
    import platformdirs

    return Path(os.environ.get("PYDEMOG_CACHE") or platformdirs.user_cache_dir("pydemog"))


@dataclass(frozen=True)
class Installation:
    """The CmdStan in one folder."""

    home: Path

    @cached_property
    def number(self) -> str:
        """Its version, such as "2.39.0"; empty if the folder doesn't say."""
        try:
            found = re.search(r"CMDSTAN_VERSION := (\S+)", (self.home / "makefile").read_text(errors="replace"))
        except OSError:
            return ""
        return found[1] if found else ""

    @property
    def version(self) -> str:
        return f"CmdStan {self.number or 'of unknown version'}"

    def objection(self) -> str | None:
        """Why it can't be used, where that shows without compiling."""
        if not (self.home / "bin" / f"stanc{_EXE}").is_file():
            return f"{self.home} is not a built CmdStan. Run `make build` in it."
        least = "2.37" if _numbers(cmdstanpy().__version__) >= (2,) else "2.33"
        if self.number and _numbers(self.number) < _numbers(least):
            return f"{self.version} in {self.home} is too old. Upgrade it to {least} or later."
        return None

    @cached_property
    def conda_compiler(self) -> Path | None:
        """The C++ compiler of the conda environment that holds it. Its parts won't link with another's."""
        prefix = next((folder for folder in self.home.parents if (folder / "conda-meta").is_dir()), None)
        if prefix is None:
            return None
        places = ("bin/*-conda*-c++", "bin/*-darwin*-clang++", "Library/bin/*-w64-*-g++.exe")
        return next((path for pattern in places for path in sorted(prefix.glob(pattern))), None)

    def cached(self, name: str, contents: str = "") -> Path:
        """A place in the cache that depends on this CmdStan, and on `contents`."""
        key = hashlib.sha256(f"{self.version}\n{self.home}\n{contents}".encode()).hexdigest()[:16]
        return cache_folder() / f"{name}-{key}"

    def compile(self, program: str, *, progress: bool = False) -> Path:
        """The program's executable, built in the cache unless it is there."""
        from filelock import FileLock

        code, name = source(program), program_path(program).stem
        folder = self.cached(name, code)
        executable = folder / f"{name}{_EXE}"
        if executable.exists():
            return executable
        message = (
            f"Compiling {name} with {self.version}. This takes up to a few minutes, once. To skip it, stop this and "
            'use --engine embedded (in Python, engine="embedded"), or set PYDEMOG_ENGINE=embedded.'
        )
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with waiting(message, "Compiling", show=progress), FileLock(folder / "lock"):
                if not executable.exists():
                    # Built aside and then moved, so that an interrupted build is never taken for a finished one.
                    with tempfile.TemporaryDirectory(dir=folder) as scratch:
                        copy = Path(scratch, f"{name}.stan")
                        copy.write_text(code, "utf-8")
                        os.replace(self._make(copy), executable)
        except OSError as error:
            raise EngineError(f"Can't compile in {folder}: {error}. Set PYDEMOG_CACHE to another folder.") from error
        except (ValueError, RuntimeError) as error:
            raise EngineError(f"{self.version} could not compile {name}: {_cause(str(error))}") from error
        return executable

    def _make(self, file: Path) -> str:
        options = {}
        if self.conda_compiler is not None:
            # Activating the environment would set these, and many users only set CMDSTAN.
            options["CXX"] = self.conda_compiler.as_posix()
            if not shutil.which("make") and (make := shutil.which("make", path=self.conda_compiler.parent)):
                os.environ.setdefault("MAKE", make)
        os.environ.setdefault("CMDSTAN", str(self.home))
        return cmdstanpy().compile_stan_file(file, cpp_options=options)


def _cause(console: str) -> str:
    """The likely cause of a failed build, then the end of what the compiler said."""
    known = {
        r"Killed|memory exhausted|out of memory": "The compiler ran out of memory. It needs about 3 GB.",
        r"undefined reference|ld returned": (
            "Linking failed, as it does when CmdStan was built with another compiler. Activate the environment that "
            "it came from, or run `make clean-all build` in it."
        ),
        r"not found|No such file or directory": "make or the C++ compiler is missing. Install both.",
    }
    cause = next((text for pattern, text in known.items() if re.search(pattern, console)), "The build failed.")
    lines = [line[:200] for line in console.splitlines() if re.search(r"rror|not found|undefined", line)]
    return "\n".join([cause, *lines[-3:]])

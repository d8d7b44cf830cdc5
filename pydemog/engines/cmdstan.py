"""The CmdStan engine, through cmdstanpy."""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from pydemog._batch import watched
from pydemog.engines.base import Draws, Engine, Job
from pydemog.engines.programs import program_path, source, to_json
from pydemog.engines.stan_csv import read_draws
from pydemog.errors import EngineError, InputError

logger = logging.getLogger(__name__)

HOW_TO_GET_CMDSTAN = (
    "Install one with `python -m cmdstanpy.install_cmdstan` (it needs a C++ compiler and make), "
    "or set CMDSTAN to the folder of one that you have, or use --engine embedded."
)


def _cmdstanpy() -> ModuleType:
    # Without a handler of ours, cmdstanpy installs one that prints a line for every chain.
    chatter = logging.getLogger("cmdstanpy")
    if not chatter.handlers:
        chatter.addHandler(logging.NullHandler())
    import cmdstanpy

    return cmdstanpy


def find_cmdstan() -> Path | None:
    """The CmdStan that CMDSTAN names, or else the newest under ~/.cmdstan."""
    named = os.environ.get("CMDSTAN")
    if not named and not (Path.home() / ".cmdstan").is_dir():
        return None
    try:
        return Path(_cmdstanpy().cmdstan_path())
    except ValueError as error:
        if named:
            raise InputError(f"CMDSTAN is {named}, which is not a built CmdStan. {HOW_TO_GET_CMDSTAN}") from error
        return None


def cache_folder() -> Path:
    """Where compiled programs are kept."""
    import platformdirs

    return Path(os.environ.get("PYDEMOG_CACHE") or platformdirs.user_cache_dir("pydemog"))


class CmdStan(Engine):
    """Compiles each program once, and samples with one process per chain."""

    name = "cmdstan"

    def __init__(self, home: Path) -> None:
        self.home = home.resolve()
        found = re.search(r"CMDSTAN_VERSION := (\S+)", (home / "makefile").read_text(errors="replace"))
        self.version = f"CmdStan {found[1] if found else 'of unknown version'}"

    def compile(self, program: str) -> Path:
        """The program's executable, built in the cache unless it is there."""
        from filelock import FileLock

        code, name = source(program), program_path(program).stem
        key = hashlib.sha256(f"{self.version}\n{self.home}\n{code}".encode()).hexdigest()[:16]
        folder = cache_folder() / f"{name}-{key}"
        executable = folder / (f"{name}.exe" if os.name == "nt" else name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with FileLock(folder / "lock"):
                if not executable.exists():
                    logger.info("Compiling %s with %s. This takes up to a few minutes, once.", name, self.version)
                    # Built aside and then moved, so that an interrupted build is never taken for a finished one.
                    with tempfile.TemporaryDirectory(dir=folder) as scratch:
                        copy = Path(scratch, f"{name}.stan")
                        copy.write_text(code, "utf-8")
                        os.replace(_cmdstanpy().compile_stan_file(copy), executable)
        except OSError as error:
            raise EngineError(f"Can't compile in {folder}: {error}. Set PYDEMOG_CACHE to another folder.") from error
        except (ValueError, RuntimeError) as error:
            raise EngineError(f"{self.version} could not compile {name}. Try --engine embedded.\n{error}") from error
        return executable

    def sample(self, job: Job, *, progress: bool = False) -> Draws:
        executable = self.compile(job.program)
        try:
            model = _cmdstanpy().CmdStanModel(exe_file=executable)
        except (RuntimeError, ValueError) as error:
            raise EngineError(
                f"cmdstanpy can't run {self.version}: {error} cmdstanpy 2 needs CmdStan 2.37 or later. "
                "Upgrade CmdStan, or install 'cmdstanpy<2', or use --engine embedded."
            ) from error
        with tempfile.TemporaryDirectory(prefix="pydemog-") as folder, _stopping_chains(folder):
            data = Path(folder, "data.json")
            data.write_text(to_json(job.data))
            try:
                model.sample(
                    data=str(data),
                    inits=None if job.inits is None else [dict(values) for values in job.inits],
                    chains=job.chains,
                    parallel_chains=job.chains,  # a queued chain would still start after Ctrl-C
                    force_one_process_per_chain=True,
                    seed=job.seed,
                    iter_warmup=job.warmup,
                    iter_sampling=job.draws,
                    adapt_delta=job.adapt_delta,
                    max_treedepth=job.max_depth,
                    metric=job.metric,
                    inv_metric=job.inv_metric,
                    step_size=job.step_size,
                    sig_figs=17,
                    output_dir=folder,
                    show_progress=progress and watched(),
                )
            except (RuntimeError, ValueError) as error:
                raise EngineError(f"CmdStan could not sample {job.program}: {error}") from error
            files = sorted(Path(folder).glob("*.csv"), key=lambda path: (len(path.name), path.name))
            return read_draws(files, job.program)


@contextmanager
def _stopping_chains(folder: str) -> Iterator[None]:
    """On Ctrl-C, end the chains that write to `folder`: cmdstanpy leaves them running."""
    try:
        yield
    except KeyboardInterrupt:
        import psutil

        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if any(folder in word for word in child.cmdline()):
                    child.terminate()
        raise

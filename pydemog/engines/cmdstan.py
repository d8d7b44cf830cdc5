"""The CmdStan engine, through cmdstanpy."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydemog._batch import watched
from pydemog.engines.base import Draws, Engine, Job
from pydemog.engines.installation import Installation, cmdstanpy
from pydemog.engines.programs import cmdstan_inits, to_json
from pydemog.engines.stan_csv import read_draws
from pydemog.errors import EngineError


class CmdStan(Engine):
    """Compiles each program once, and samples with one process per chain."""

    name = "cmdstan"

    def __init__(self, home: Path) -> None:
        self.installation = Installation(home.resolve())
        self.version = self.installation.version

    @property
    def failure_file(self) -> Path:
        """Where the engine "auto" remembers that this CmdStan couldn't compile, and why."""
        return self.installation.cached("failure")

    def compile(self, program: str, *, progress: bool = False) -> Path:
        """The program's executable, built in the cache unless it is there."""
        return self.installation.compile(program, progress=progress)

    def sample(self, job: Job, *, progress: bool = False) -> Draws:
        executable = self.compile(job.program, progress=progress)
        try:
            model = cmdstanpy().CmdStanModel(exe_file=executable)
        except (RuntimeError, ValueError) as error:
            raise EngineError(f"cmdstanpy can't run {executable}: {error} Try --engine embedded.") from error
        with tempfile.TemporaryDirectory(prefix="pydemog-") as folder, _stopping_chains(folder):
            data = Path(folder, "data.json")
            data.write_text(to_json(job.data))
            try:
                model.sample(
                    data=str(data),
                    inits=None if job.inits is None else [cmdstan_inits(job.program, values) for values in job.inits],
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

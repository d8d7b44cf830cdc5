"""The engine "auto": CmdStan where it works, and otherwise the embedded engine."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydemog.engines.base import Draws, Engine, Job
from pydemog.engines.cmdstan import CmdStan
from pydemog.engines.embedded import Embedded
from pydemog.errors import EngineError


class Automatic(Engine):
    """Starts on CmdStan, and falls back with a warning if it is unbuilt, too old or can't compile."""

    def __init__(self, home: Path) -> None:
        self._cmdstan = CmdStan(home)
        self._use(self._cmdstan)
        if objection := self._cmdstan.installation.objection():
            self._fall_back(objection)
            return
        with suppress(OSError):
            self._fall_back(
                f"earlier, {self._cmdstan.failure_file.read_text('utf-8')} `pydemog doctor` tries it again."
            )

    def _use(self, engine: Engine) -> None:
        self._engine, self.name, self.version = engine, engine.name, engine.version

    def _fall_back(self, reason: str) -> None:
        self._use(Embedded())
        self.warnings = [
            f"The embedded engine was used in place of CmdStan: {reason} The posterior is the same on both. Set "
            "PYDEMOG_ENGINE=embedded to choose it without this warning."
        ]

    def _prepare(self, batch: Sequence[Job], progress: bool) -> None:
        if self._engine is not self._cmdstan:
            return
        try:
            for job in batch:
                self._cmdstan.compile(job.program, progress=progress)
        except EngineError as error:
            reason = str(error).splitlines()[0]
            self._fall_back(reason)
            # A failed compile takes long, so later fits don't repeat it.
            with suppress(OSError):
                self._cmdstan.failure_file.write_text(reason, "utf-8")

    def sample(self, job: Job, *, progress: bool = False) -> Draws:
        self._prepare([job], progress)
        return self._engine.sample(job, progress=progress)

    def sample_all(self, batch: Sequence[Job], *, progress: bool = False, **workers: Any) -> list[Draws]:
        self._prepare(batch, progress)
        return self._engine.sample_all(batch, progress=progress, **workers)

"""How the command lists its subcommands and speaks: notes, warnings, errors and exit statuses."""

import difflib
import io
import logging
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

from pydemog.errors import InputError, PydemogError, PydemogWarning

BAD_INPUT = 2
FAILURE = 1
NOT_TRUSTED = 3
INTERRUPTED = 130
TERMINATED = 143


def say(kind: str, message: object) -> None:
    """Write each line of a message to standard error, after its kind."""
    from tqdm import tqdm

    for line in str(message).splitlines():
        tqdm.write(f"{kind}: {line}", file=sys.stderr)  # keeps a progress bar whole


def exit_status(error: PydemogError) -> int:
    """2 for bad input, and 1 for any other failure."""
    return BAD_INPUT if isinstance(error, InputError) else FAILURE


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which is handled as Ctrl-C is, so that workers, chains and scratch files go too."""


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """Turn SIGTERM into an exception while the command runs."""

    def terminate(*_: Any) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("note", record.getMessage())


@contextmanager
def speaking() -> Iterator[None]:
    """Show the library's log as notes, and its warnings without Python's file and line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console that lacks λ must not stop a fit
    logger, handler = logging.getLogger("pydemog"), _Notes()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    said: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            say("warning", message)

    try:
        with warnings.catch_warnings(action="always", category=PydemogWarning):
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class LazyGroup(click.Group):
    """A group that builds a subcommand only to run it, and turns our errors into messages and exit statuses."""

    def __init__(
        self, *args: Any, summaries: Mapping[str, str], load: Callable[[str], click.Command], **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self._summaries, self._load = summaries, load

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._summaries)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self._summaries:
            return self._load(cmd_name)
        if ctx.resilient_parsing:
            return None
        near = difflib.get_close_matches(cmd_name, self._summaries) or self._summaries
        ctx.fail(f'There is no "{cmd_name}". Did you mean {" or ".join(near)}?')

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands" if ctx.parent is None else "Models"):
            formatter.write_dl(list(self._summaries.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except PydemogError as error:
            say("error", error)
            ctx.exit(exit_status(error))
        except MemoryError:
            say("error", "The machine ran out of memory. Use fewer --draws, or a simpler model.")
            ctx.exit(FAILURE)
        except KeyboardInterrupt as interruption:
            say("error", "Interrupted. No result was left half written.")
            ctx.exit(TERMINATED if isinstance(interruption, _Terminated) else INTERRUPTED)

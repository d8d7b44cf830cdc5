"""Compile every Stan program with CmdStan, into the cache, so that no later fit waits for it."""

from concurrent.futures import ThreadPoolExecutor

import click
import psutil

from pydemog._batch import cores
from pydemog._resources import STAN
from pydemog.engines import choose_engine

_MEMORY = 3.5e9  # bytes that one compile may need


@click.command(help=__doc__)
def main() -> None:
    engine = choose_engine("cmdstan")
    programs = [str(path) for path in sorted([*STAN.glob("*.stan"), *STAN.glob("standalone/*.stan")])]
    with ThreadPoolExecutor(max(1, min(cores(), int(psutil.virtual_memory().available // _MEMORY)))) as threads:
        list(threads.map(engine.compile, programs))
    print(f"{len(programs)} programs are compiled with {engine.version}.")


if __name__ == "__main__":
    main()

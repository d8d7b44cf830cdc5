"""Time pydemog.matrices against a loop over matpopmod, and measure its memory on large matrices.

    python scripts/benchmark_matrices.py [--only speed|memory|database] [--draws 4000] [--stages 200] [--database FILE]

The speed part needs matpopmod (`pip install pydemog[benchmark]`). The database part needs a COMPADRE file: by default
compadre_sample.rda in the folder that PYDEMOG_FIELD_DATA names. The exit status is 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from pydemog.matrices import ProjectionMatrix, read_compadre

QUANTITIES = {
    "growth_rate": "lmbd",
    "stable_stage": "w",
    "reproductive_value": "v",
    "sensitivity": "sensitivities",
    "elasticity": "elasticities",
}
SPEED_TARGET = 30
DATABASE_TARGET = 10  # seconds
MEMORY_TARGET = 2e9  # bytes


def timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    """The result, and the median CPU time of some runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, float(np.median(times))


def speed(draws: int) -> bool:
    """λ, w, v, sensitivities and elasticities of simulated 3 × 3 draws, by both packages."""
    import matpopmod

    centre = np.array([[0.3, 0, 2.1], [0.5, 0.4, 0], [0, 0.45, 0.8]])
    matrices = centre * np.random.default_rng(1).lognormal(0, 0.15, (draws, 3, 3))

    def ours() -> list[Any]:
        matrix = ProjectionMatrix(matrices)
        return [getattr(matrix, name)() for name in QUANTITIES]

    def theirs() -> list[list[Any]]:
        return [[getattr(model, name) for name in QUANTITIES.values()] for model in map(matpopmod.MPM, matrices)]

    (found, own_time), (expected, their_time) = timed(ours, 3), timed(theirs, 3)
    for index, values in enumerate(found):
        np.testing.assert_allclose(values, [row[index] for row in expected], rtol=1e-9)
    print(f"{draws:,} draws of 3 × 3, in CPU time: pydemog {own_time:.4f} s, matpopmod {their_time:.2f} s.")
    print(f"The results agree, and pydemog is {their_time / own_time:.0f} times as fast (target {SPEED_TARGET}).")
    return their_time / own_time >= SPEED_TARGET


def memory(draws: int, stages: int) -> bool:
    """The same quantities for simulated size-structured kernels, keeping one result at a time."""
    rng, size = np.random.default_rng(2), np.linspace(0, 1, stages)
    matrices = np.empty((draws, stages, stages))
    for matrix in matrices:
        slope, spread, fecundity = rng.normal([0.8, 0.08, 1.5], [0.02, 0.005, 0.1])
        growth = np.exp(-0.5 * ((size[:, None] - 0.15 - slope * size) / spread) ** 2)
        recruits = np.exp(-0.5 * (size / 0.1) ** 2)
        matrix[:] = growth / growth.sum(axis=0) * (0.5 + 0.4 * size)
        matrix += np.outer(recruits / recruits.sum(), fecundity * size**2)
    expected = np.abs(np.linalg.eigvals(matrices[-1])).max()

    ProjectionMatrix(matrices[0]).growth_rate()  # so that lazy imports aren't counted
    refuse = mock.Mock(side_effect=AssertionError("a full eigendecomposition was used"))
    tracemalloc.start()
    start = time.process_time()
    with mock.patch.multiple(np.linalg, eig=refuse, eigvals=refuse):
        posterior = ProjectionMatrix(matrices)
        finite = all(np.isfinite(getattr(posterior, name)().values.sum()) for name in QUANTITIES)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(posterior.growth_rate()[-1], expected, rtol=1e-10)
    print(f"{draws:,} draws of {stages} × {stages}: {seconds:.1f} s of CPU time, with no eigendecomposition.")
    print(f"Peak memory is {peak / 1e9:.2f} GB beyond the input's {matrices.nbytes / 1e9:.2f} GB (target 2 GB).")
    return finite and peak < MEMORY_TARGET


def database(file: str) -> bool:
    """The whole command on a COMPADRE file, with its start-up and report, and every λ against NumPy's."""
    if not os.path.isfile(file):
        print(f"There is no {file}, so the database part was not run. See --database.")
        return False
    with tempfile.TemporaryDirectory() as out:
        start, before = time.perf_counter(), os.times()
        subprocess.run(
            [sys.executable, "-m", "pydemog", "analyse", file, "--out", out], check=True, capture_output=True
        )
        seconds, after = time.perf_counter() - start, os.times()
        table = pd.read_csv(f"{out}/matrices.csv")
    wholes = [member.whole for member in read_compadre(file)._members.values()]
    expected = [np.nan if np.isnan(A).any() else np.abs(np.linalg.eigvals(A)).max() for A in wholes]
    np.testing.assert_allclose(table["lambda"], expected, rtol=1e-7, atol=1e-9)
    used = after.children_user + after.children_system - before.children_user - before.children_system
    print(f"{len(table):,} matrices: {seconds:.1f} s, and {used:.1f} s of CPU time (target {DATABASE_TARGET} s).")
    print(f"λ agrees with NumPy's for all {table['lambda'].count():,} that have no unknown rate.")
    return seconds <= DATABASE_TARGET


def main() -> int:
    """Run the parts that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=["speed", "memory", "database"])
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--stages", type=int, default=200, help="of the large matrices")
    sample = os.path.join(os.environ.get("PYDEMOG_FIELD_DATA", ""), "compadre_sample.rda")
    parser.add_argument("--database", default=sample, metavar="FILE")
    options = parser.parse_args()
    parts = {"speed": lambda: speed(options.draws), "memory": lambda: memory(options.draws, options.stages)}
    parts["database"] = lambda: database(options.database)
    met = [part() for name, part in parts.items() if options.only in (None, name)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())

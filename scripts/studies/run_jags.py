"""Run JAGS from its command line, one process a chain, and read its draws."""

import re
import subprocess
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pydemog._batch import cores
from studies.cases import Jags
from studies.measure import Cost, children_cost

_MODELS = Path(__file__).with_name("jags")


def _dump(values: Mapping[str, Any]) -> str:
    """R's text format, in which the first index runs fastest."""
    lines = []
    for name, value in values.items():
        array = np.asarray(value, dtype=float)
        text = f"c({', '.join('NA' if np.isnan(x) else f'{x:.17g}' for x in array.ravel(order='F'))})"
        if array.ndim > 1:
            text = f"structure({text}, .Dim = c({', '.join(map(str, array.shape))}))"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


def _script(run: Jags, chain: int) -> str:
    lines = [f"load {module}" for module in run.modules]
    lines += [f'model in "{_MODELS / run.model}.jags"', 'data in "data.R"', "compile, nchains(1)"]
    lines += [f'parameters in "init{chain}.R"', "initialize", f"adapt {run.warmup // 2}", f"update {run.warmup // 2}"]
    lines += [f"monitor {name}, thin({run.thin})" for name in run.monitor]
    return "\n".join([*lines, f"update {run.draws}", f'coda *, stem("out{chain}")', "exit", ""])


def _read_chain(folder: Path, chain: int) -> dict[str, np.ndarray]:
    """Each monitor, with the axes (draw, ...). Elements that the model leaves undefined are NaN."""
    values = pd.read_csv(folder / f"out{chain}chain1.txt", sep=r"\s+", header=None)[1].to_numpy(float)
    cells: dict[str, dict[tuple[int, ...], np.ndarray]] = {}
    for line in (folder / f"out{chain}index.txt").read_text().splitlines():
        label, first, last = line.split()
        name, _, index = label.partition("[")
        place = tuple(int(i) - 1 for i in re.findall(r"\d+", index))
        cells.setdefault(name, {})[place] = values[int(first) - 1 : int(last)]
    arrays = {}
    for name, found in cells.items():
        shape = [max(axis) + 1 for axis in zip(*found, strict=True)]
        arrays[name] = np.full((len(next(iter(found.values()))), *shape), np.nan)
        for place, draws in found.items():
            arrays[name][(slice(None), *place)] = draws
    return arrays


def run_jags(run: Jags, *, chains: int, seed: int) -> tuple[dict[str, np.ndarray], Cost]:
    """The monitors' draws, with the axes (chain, draw, ...), and what JAGS's own processes cost."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "data.R").write_text(_dump(run.data))
        for chain in range(chains):
            inits = dict(run.inits[chain % len(run.inits)] if run.inits else {}) | {".RNG.seed": seed * 1000 + chain}
            (folder / f"init{chain}.R").write_text('".RNG.name" <- "base::Mersenne-Twister"\n' + _dump(inits))
            (folder / f"run{chain}.cmd").write_text(_script(run, chain))

        def sample(chain: int) -> None:
            done = subprocess.run(["jags", f"run{chain}.cmd"], cwd=folder, capture_output=True, text=True, input="")
            if done.returncode or not (folder / f"out{chain}index.txt").exists():
                raise RuntimeError(f"JAGS failed on {run.model}:\n{done.stdout[-1500:]}\n{done.stderr[-1500:]}")

        with children_cost() as cost, ThreadPoolExecutor(cores()) as pool:
            list(pool.map(sample, range(chains)))
        found = [_read_chain(folder, chain) for chain in range(chains)]
    return {name: np.stack([chain[name] for chain in found]) for name in found[0]}, cost

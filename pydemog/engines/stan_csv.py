"""Read the CSV files that CmdStan writes."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import stanio

from pydemog.engines.base import SAMPLER_STATS, Draws
from pydemog.errors import InputError

_SETTING = re.compile(r"#\s*(\w+) = (.*?)(?: \(Default\))?\s*$")


def read_header(path: Path) -> dict[str, str]:
    """The settings in the comments above the draws; empty for a file that CmdStan didn't write."""
    settings: dict[str, str] = {}
    with path.open(encoding="utf-8", errors="replace") as file:
        for line in file:
            if not line.startswith("#"):
                break
            if match := _SETTING.match(line):
                settings.setdefault(match[1], match[2])
    return settings if "stan_version_major" in settings else {}


def is_draws(path: Path) -> bool:
    """Whether CmdStan wrote this file as its output. Its `diagnostic_file` has momenta and gradients as well."""
    if not read_header(path):
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        names = next((line for line in file if not line.startswith("#")), "").strip().split(",")
    first = next((name for name in names if not name.endswith("__")), "")
    return not {f"p_{first}", f"g_{first}"} <= set(names)


def _read_chain(path: Path) -> pd.DataFrame:
    header = read_header(path)
    if header.get("method") != "sample" or "max_depth" not in header:
        raise InputError(f"{path} is not the output of CmdStan's NUTS sampler. Run CmdStan with method=sample.")
    thin = int(header["thin"])
    warmup = -(-int(header["num_warmup"]) // thin) if header["save_warmup"] in ("1", "true") else 0
    try:
        frame = pd.read_csv(path, comment="#", dtype=float).iloc[warmup:]
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Run that chain again.") from error
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 1000))
        finished = b"Elapsed Time" in file.read()
    if not finished or len(frame) != -(-int(header["num_samples"]) // thin):
        raise InputError(f"{path} is unfinished: it has {len(frame):,} draws. Run that chain again.")
    return frame


def read_draws(paths: Sequence[Path], program: str) -> Draws:
    """One chain from each file, without warm-up."""
    chains = [_read_chain(path) for path in paths]
    for path, chain in zip(paths, chains, strict=True):
        if chain.shape != chains[0].shape or list(chain) != list(chains[0]):
            raise InputError(f"{path} and {paths[0]} differ in draws or variables. Run all chains the same way.")
    values = stanio.stan_variables(stanio.parse_header(",".join(chains[0])), np.stack(chains))
    header = read_header(paths[0])
    return Draws(
        {name: value for name, value in values.items() if name not in SAMPLER_STATS},
        {ours: values[stans] for stans, ours in SAMPLER_STATS.items()},
        {
            "program": program,
            "metric": header["metric"],
            "warmup": int(header["num_warmup"]),
            "adapt_delta": float(header["delta"]),
            "max_depth": int(header["max_depth"]),
        },
    )

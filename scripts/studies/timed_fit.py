"""One benchmark fit in a process of its own, so that starting Python and importing pydemog are counted.

The file named on the command line holds the case's name, its data and the sampling options, and gets the result.
"""

import os
import pickle
import sys
import time
from pathlib import Path

import numpy as np

from studies.cases import collect


def _cpu() -> float:
    return sum(os.times()[:4])


def main(file: Path) -> None:
    name, data, sampling = pickle.loads(file.read_bytes())
    (case,) = (case for case in collect("BENCHMARKS", [name]) if case.name == name)
    ready = _cpu()
    fit = case.fit(data, **sampling)
    result = {"cpu": _cpu(), "call_cpu": _cpu() - ready, "ended": time.time()}
    draws = {key: np.asarray(values) for key, values in case.ours(fit).items()}
    file.write_bytes(pickle.dumps(result | {"draws": draws, "divergences": fit.diagnostics().divergences}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

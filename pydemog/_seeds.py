"""Random streams that depend on the data as well as on the seed.

If the seed alone set the stream, fits of two sites with one seed would have correlated draws, and the difference
between them would look far more certain than it is.
"""

import hashlib
from typing import Any

import numpy as np
import pandas as pd


def fingerprint(*data: Any) -> int:
    """A number that is the same for the same values, and otherwise unrelated.

    Arrays count by their shape and values, to six digits or so, so that a spreadsheet's rounding doesn't matter.
    A DataFrame counts by its numeric columns, in any order of the rows.
    """
    digest = hashlib.sha256()
    for part in data:
        table = isinstance(part, pd.DataFrame)
        values = np.asarray(part.select_dtypes(["number", "bool"]) if table else part, dtype=float)
        # NaN and zero each have several bit patterns, which must not differ here.
        values = np.nan_to_num(values, nan=-1e30, posinf=3e38, neginf=-3e38).clip(-3e38, 3e38).astype("<f4") + 0
        if table and values.size:
            values = values[np.lexsort(values.T)]
        digest.update(repr(values.shape).encode() + values.astype("<f4").tobytes())
    return int.from_bytes(digest.digest()[:8], "little")


def stream(seed: int, purpose: str, *data: Any) -> np.random.Generator:
    """A generator that depends on the seed, on what it is for, and on the data. Each call starts it afresh."""
    return np.random.default_rng([seed, fingerprint(list(purpose.encode()), *data)])

"""Natural cubic splines: smooth curves through a few knots, which go on as straight lines beyond the data."""

import re

import numpy as np

from pydemog.errors import InputError

DEFAULT_COLUMNS, MOST_COLUMNS = 3, 10

# spline(x) or spline(x, 4), where x may have brackets of its own, as in log(rain).
_SPLINE = re.compile(r"(?<![\w.`])spline\(((?:`[^`]+`|[^(),`]|\([^()]*\))+)(?:,([^(),]*))?\)")


def expand(formula: str, where: str) -> str:
    """The formula with each spline(x, n) as the sum of its n columns, spline(x, n, 1) to spline(x, n, n)."""

    def columns(match: re.Match[str]) -> str:
        count = str(DEFAULT_COLUMNS) if match[2] is None else match[2].strip()
        if count not in map(str, range(2, MOST_COLUMNS + 1)):
            raise InputError(f"{where}: a spline has 2 to {MOST_COLUMNS} coefficients. Write it like spline(size, 4).")
        return f"({' + '.join(f'spline({match[1]}, {count}, {which + 1})' for which in range(int(count)))})"

    return _SPLINE.sub(columns, formula)


def knots(x: np.ndarray, count: int) -> list[float]:
    """The knots of a spline with `count` columns: the ends of x, and evenly spaced quantiles between them."""
    finite, shares = x[np.isfinite(x)], np.linspace(0, 1, count + 1)
    if len(distinct := np.unique(finite)) < 2:
        return shares.tolist()
    found = np.quantile(finite, shares)
    return (found if (np.diff(found) > 0).all() else np.quantile(distinct, shares)).tolist()


def column(x: np.ndarray, at: list[float], which: int) -> np.ndarray:
    """The spline that is 1 at one knot and 0 at the others. Its coefficient is the rise from the first knot to it."""
    from scipy.interpolate import CubicSpline

    curve, inside = CubicSpline(at, np.eye(len(at))[which], bc_type="natural"), np.clip(x, at[0], at[-1])
    return curve(inside) + curve(inside, 1) * (x - inside)

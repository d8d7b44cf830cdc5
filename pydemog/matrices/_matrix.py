"""The public class, put together from one class for each topic."""

from pydemog.matrices._comparison import Comparison
from pydemog.matrices._perturbation import Perturbation
from pydemog.matrices._plots import Plots
from pydemog.matrices._stochastic import Stochastic
from pydemog.matrices._structure import Structural
from pydemog.matrices._transients import Transients


class ProjectionMatrix(Structural, Plots, Perturbation, Transients, Comparison, Stochastic):
    """One projection matrix, or any number of them along leading axes, with n(t + 1) = A n(t).

    Columns are the stage that individuals come from and rows the stage that they go to. Methods
    return labelled arrays that keep the leading axes. A quantity that doesn't exist is NaN, with one
    `PydemogWarning` that says why.

    Parameters
    ----------
    A
        The whole matrix: an array of shape (..., n, n), a DataFrame, or a DataArray with dims "to"
        and "from". A bare array's leading axes are named (draw) or (chain, draw, dim_2, ...).
    survival, fecundity, clonal
        The parts U, F and C of A = U + F + C, in the same forms. Give them in place of `A`, or give
        `A` with one of the first two and the other is the remainder.
    stages
        Names for the stages. By default the input's own labels, or else "1", "2", ...

    Raises
    ------
    InputError
        If a cell is missing, negative or not a number, or a table isn't square.

    Notes
    -----
    An input above 64 MB is used in place and not copied, so don't change it afterwards.

    Examples
    --------
    >>> matrix = ProjectionMatrix([[0, 4], [0.5, 1]], stages=["young", "adult"])
    >>> round(float(matrix.growth_rate()), 6)
    2.0
    """

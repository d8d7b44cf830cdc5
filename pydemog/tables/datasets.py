"""The example data that ship with pydemog."""

import pandas as pd

from pydemog._resources import DATA
from pydemog.errors import InputError


def dataset(name: str) -> pd.DataFrame:
    """Load a bundled table.

    Parameters
    ----------
    name : str
        Such as "pea_aphids" or "coweeta_red_maple". Simulated tables say so in their names.

    Returns
    -------
    pandas.DataFrame
    """
    files = {path.stem: path for path in sorted(DATA.glob("*.csv"))}
    if name not in files:
        raise InputError(f'There is no data set "{name}". Use one of {", ".join(files)}.')
    return pd.read_csv(files[name])

"""Reading a table from one of R's data files."""

import warnings

import pandas as pd

from planklab.datasets._download import Source, fetch


def read_r(source: Source, name: str) -> pd.DataFrame:
    """The data frame or matrix called ``name``. Dates stay as days since 1970."""
    import rdata

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", 'Missing constructor for R class "Date"')
        warnings.filterwarnings("ignore", "Unknown encoding")
        found = rdata.read_rda(fetch(source))[name]
    table = found if isinstance(found, pd.DataFrame) else found.to_pandas()
    # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
    return table.where(table.notna()).rename(columns=str)

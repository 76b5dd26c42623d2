"""Finding data sets by name. Each module of ``_sets`` contributes a ``DATASETS`` tuple."""

from difflib import get_close_matches
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

import pandas as pd

from planklab import DataError
from planklab.datasets import _sets
from planklab.datasets._entry import Dataset


@cache
def entries() -> dict[str, Dataset]:
    """Every data set, by name."""
    modules = [import_module(f"{_sets.__name__}.{m.name}") for m in iter_modules(_sets.__path__)]
    found = [entry for module in modules for entry in getattr(module, "DATASETS", ())]
    return {entry.name: entry for entry in sorted(found, key=lambda entry: entry.name)}


def catalogue() -> pd.DataFrame:
    """List the data sets.

    Returns
    -------
    DataFrame
        A row for each name, with its ``title``, ``kind`` (simulated, bundled or downloaded),
        ``credit`` and ``licence``.

    Examples
    --------
    >>> catalogue().loc["sardine", "kind"]
    'bundled'
    """
    columns = ["title", "kind", "credit", "licence"]
    rows = [[getattr(entry, column) for column in columns] for entry in entries().values()]
    return pd.DataFrame(rows, index=pd.Index(list(entries()), name="name"), columns=columns)


def describe(name: str) -> Dataset:
    """Say what a data set is, without loading it.

    Parameters
    ----------
    name : str
        A name in the ``catalogue``.

    Returns
    -------
    Dataset
        Its ``title``, ``kind``, ``credit``, ``licence``, ``units`` and ``notes``, and the columns
        that a model would usually take: ``targets``, ``drivers`` and ``site``.

    Examples
    --------
    >>> describe("lynx-hare").targets
    ('hare', 'lynx')
    """
    if name not in entries():
        close = get_close_matches(str(name), entries(), n=1)
        hint = f"Did you mean {close[0]!r}?" if close else "datasets.catalogue() lists them."
        raise DataError(f"There is no data set called {name!r}. {hint}")
    return entries()[name]


@cache
def _built(name: str) -> pd.DataFrame:
    return entries()[name]._build()


def load(name: str) -> pd.DataFrame:
    """Load a data set, downloading it the first time if it does not come with the package.

    Parameters
    ----------
    name : str
        A name in the ``catalogue``.

    Returns
    -------
    DataFrame
        A fresh copy, indexed by time.

    Raises
    ------
    DataError
        If there is no such name, or the file cannot be had.

    Examples
    --------
    >>> load("copepod-climate-simulated").columns.tolist()
    ['copepods', 'warmth', 'wind']
    """
    describe(name)
    return _built(name).copy()

"""Choosing the number of units, and the lags, by generalised cross-validation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from planklab import ModelError
from planklab.inference.toolkit import track
from planklab.neural._fit import NeuralFit, checked_cost, gcv
from planklab.neural._model import NeuralAR


@dataclass(frozen=True, eq=False, repr=False)
class NetworkSearch:
    """``table`` has a row a candidate. ``best`` is the winner, fitted to every row it can use.

    The columns are ``lags``, ``hidden``, ``weights``, ``rows``, ``rss`` and ``gcv``. A candidate
    too large for GCV has neither of the last two. For several targets they are geometric means.

    Examples
    --------
    >>> from planklab import datasets
    >>> found = search_networks(NeuralAR("merriami"), datasets.load("portal-elnino"), [0, 1])
    >>> isinstance(found.best, NeuralFit)
    True
    """

    table: pd.DataFrame
    best: NeuralFit

    def __repr__(self) -> str:
        return f"{self.table.to_string(index=False)}\nBest: {self.best.model!r}"


def search_networks(
    model: NeuralAR,
    data: pd.DataFrame,
    hidden: Iterable[int] = range(5),
    lags: Iterable[Mapping[str, Iterable[int]]] | None = None,
    *,
    cost: float = 2,
    seed: int = 0,
) -> NetworkSearch:
    """Try ``model`` with each number of ``hidden`` units and each mapping in the list ``lags``.

    All are scored on the rows that every one of them can use, so that their GCVs compare.

    Examples
    --------
    >>> from planklab import datasets
    >>> found = search_networks(NeuralAR("merriami"), datasets.load("portal-elnino"), [0, 1])
    >>> found.table["weights"].tolist()
    [2, 4]
    """
    cost = checked_cost(cost)
    if not isinstance(hidden, Iterable) or not isinstance(lags, Iterable | None):
        raise ModelError("hidden and lags must each list the choices, such as hidden=[0, 1, 2].")
    choices = [model.lags] if lags is None else [lags] if isinstance(lags, Mapping) else lags
    shapes, sizes = [replace(model, lags=choice) for choice in choices], list(hidden)
    candidates = [replace(shape, hidden=size) for shape in shapes for size in sizes]
    if not candidates:
        raise ModelError("There is nothing to search: hidden and lags each need a choice.")
    rows = np.all([shape.bind(shape.observe(data)).rows for shape in shapes], axis=0)
    count, results = int(rows.sum()), []
    for candidate in track(candidates, "Trying networks"):
        scores = [np.nan, np.nan]
        if max(cost, 1) * candidate.nweights < count:
            problem = candidate.bind(candidate.observe(data))
            problem.rows = rows
            errors = problem.errors(problem.search(None, None, None, seed).values)
            each = np.sum(errors**2, axis=0), gcv(errors, cost * candidate.nweights)
            scores = [float(np.prod(score ** (1 / len(score)))) for score in each]
        results.append((repr(candidate.lags), candidate.hidden, candidate.nweights, count, *scores))
    table = pd.DataFrame(results, columns=["lags", "hidden", "weights", "rows", "rss", "gcv"])
    if table["gcv"].isna().all():
        raise ModelError(
            f"Every candidate has too many parameters for the {count} rows that they share: the "
            f"smallest has {table['weights'].min()} weights, at a cost of {cost:g} each. "
            "Use fewer units, or fewer or shorter lags."
        )
    return NetworkSearch(table, candidates[table["gcv"].idxmin()].fit(data, seed=seed))

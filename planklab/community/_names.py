"""Checks of a model's columns, and the names of the parameters that fill its matrices."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from planklab import ModelError
from planklab.inference.toolkit import (
    Floats,
    by_name,
    listing,
    plural,
    require_finite,
    require_integer,
    require_season,
)


def settle_columns(model: Any, targets: str, least: int) -> None:
    """Check a frozen model's columns and order, and store them as tuples and an int."""
    for field, fewest in ((targets, least), ("covariates", 0)):
        object.__setattr__(model, field, column_names(field, getattr(model, field), fewest))
    object.__setattr__(model, "order", require_integer("order", model.order))
    object.__setattr__(model, "season", require_season(model.season))
    if not isinstance(model.site, str | None):
        raise ModelError(f"site must be the name of a column, not {model.site!r}.")
    refuse_repeats([*getattr(model, targets), *model.covariates, model.site])


def column_names(what: str, given: Any, least: int = 0) -> tuple[str, ...]:
    """A list of column names as a tuple. One name may stand alone."""
    alone = isinstance(given, str) or not isinstance(given, Iterable)
    names = (given,) if alone else tuple(given)
    if not all(isinstance(name, str) for name in names):
        raise ModelError(f"{what} must be a list of column names, not {given!r}.")
    if len(names) < least:
        raise ModelError(f"{what} must name at least {plural(least, 'column')}.")
    return tuple(map(str, names))


def season_names(season: float | None) -> list[str]:
    """The two terms of a season, if there is one."""
    return [] if season is None else ["sin", "cos"]


def refuse_season(season: float | None) -> None:
    """A law under constant conditions needs a model with no season."""
    if season is not None:
        raise ModelError("A season never stands still. fit.long_run() gives the law over a cycle.")


def refuse_repeats(names: Iterable[str | None]) -> None:
    """Refuse a column that has two roles, or two parameters that would share a name."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ModelError(f"{listing(repeated)} would be used twice. Rename or drop a column.")


def block(what: str, given: Any, rows: Sequence[str], columns: Sequence[str]) -> Floats:
    """A matrix from a labelled table or a plain array. None is all zeros."""
    if given is None:
        return np.zeros((len(rows), len(columns)))
    if isinstance(given, pd.DataFrame) and not isinstance(given.index, pd.RangeIndex):
        if set(given.index) != set(rows) or set(given.columns) != set(columns):
            raise ModelError(
                f"{what} must have the rows {listing(rows)} and the columns {listing(columns)}."
            )
        given = given.loc[list(rows), list(columns)]
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(rows), len(columns)):
        raise ModelError(f"{what} must be a {len(rows)} × {len(columns)} table of numbers.")
    return values


def blocks(what: str, given: Any, rows: Sequence[str], columns: Sequence[str], lags: int) -> Floats:
    """One matrix a lag, side by side. A model of order 1 also takes its matrix bare."""
    if given is None:
        given = [None] * lags
    elif not (isinstance(given, Sequence | np.ndarray) and len(given) and _is_table(given[0])):
        given = [given]
    if len(given) != lags:
        raise ModelError(f"{what} must be a list of {lags} matrices, one a lag.")
    return np.hstack([block(what, each, rows, columns) for each in given])


def _is_table(value: Any) -> bool:
    return np.asarray(value, dtype=object).ndim == 2


def row(what: str, given: Any, names: Sequence[str]) -> Floats:
    """One number a name, from a mapping or a list. None is all zeros."""
    if hasattr(given, "items"):
        return named_values(what, given, names)
    return block(what, None if given is None else [given], [what], names)[0]


def named_values(what: str, given: Any, names: Sequence[str]) -> Floats:
    """A mapping's values in the order of ``names``, which it must hold exactly."""
    unknown = [name for name, _ in getattr(given, "items", list)() if name not in names]
    if unknown:
        raise ModelError(f"{what} names {listing(unknown)}, which the model does not have.")
    values = by_name(given, names, what)
    if missing := [name for name in names if name not in values]:
        raise ModelError(f"{what} must give a value for {listing(missing)}.")
    return np.array([require_finite(name, values[name]) for name in names])


def tables(
    values: Floats, rows: Sequence[str], columns: Sequence[str], lags: int
) -> tuple[pd.DataFrame, ...]:
    """Undo ``blocks``."""
    return tuple(
        pd.DataFrame(part, index=list(rows), columns=list(columns), copy=True)
        for part in np.hsplit(values, lags)
    )

"""Shares of a whole: their entropy, their log-ratios, and the replacement of zeros."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr, softmax

from planklab import DataError
from planklab.inference import Observations
from planklab.inference.toolkit import Floats, plural


def _rescaled(amounts: Floats) -> Floats:
    total = amounts.sum(axis=-1, keepdims=True)
    return amounts / np.where(total > 0, total, np.nan)


def _numbers(values: Any) -> Floats:
    try:
        return np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise DataError("Pass numbers only: a row a sample, and a column a part.") from None


def _amounts(values: Any) -> Floats:
    amounts = _numbers(values)
    if (amounts < 0).any() or np.isinf(amounts).any():
        raise DataError("Shares and counts must be finite, and cannot be negative.")
    return amounts


def entropy(shares: Any) -> Any:
    """Shannon entropy, −Σ y log y, of each row, in nats. Counts are first rescaled to sum to 1.

    A DataFrame gives a Series. A row with a gap, or with nothing in it, gives NaN.

    Examples
    --------
    >>> round(float(entropy([5, 5])), 3)  # log 2
    0.693
    """
    values = entr(_rescaled(_amounts(shares))).sum(axis=-1)
    if isinstance(shares, pd.DataFrame):
        return pd.Series(values, index=shares.index, name="entropy")
    return values


def alr(shares: Any) -> Any:
    """The additive log-ratio: the logarithm of each part but the last, over the last.

    Examples
    --------
    >>> alr([0.5, 0.25, 0.25]).round(3).tolist()
    [0.693, 0.0]
    """
    amounts = _amounts(shares)
    if (amounts == 0).any():
        raise DataError("A share of zero has no log-ratio. Replace it with a small share first.")
    ratios = np.log(amounts[..., :-1]) - np.log(amounts[..., -1:])
    if isinstance(shares, pd.DataFrame):
        return pd.DataFrame(ratios, index=shares.index, columns=shares.columns[:-1])
    return ratios


def inverse_alr(ratios: Any) -> Floats:
    """The shares that have these additive log-ratios, as an array with one more column.

    Examples
    --------
    >>> inverse_alr([0.0]).tolist()
    [0.5, 0.5]
    """
    values = _numbers(ratios)
    return softmax(np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1), axis=-1)


@dataclass(frozen=True)
class Shares:
    """A table's parts as positive shares. A row that cannot be rescaled is NaN."""

    values: Floats
    replaced: int
    notes: tuple[str, ...]


def read_shares(seen: Observations, zero_share: float | None) -> Shares:
    """Rescale each row, give each zero a small share, and rescale again."""
    amounts, parts = seen.values, seen.target_names
    seen.refuse(amounts < 0, "A share or a count cannot be negative.")
    shares, notes = _rescaled(amounts), []
    if empty := int((amounts == 0).all(axis=1).sum()):
        notes.append(f"Rows in which every part is zero count as gaps: there are {empty}.")
    zeros = shares == 0
    if zeros.any():
        small = zero_share or shares[shares > 0].min() / 2
        shares = _rescaled(np.where(zeros, small, shares))
        counts = zip(parts, zeros.sum(axis=0), strict=True)
        where = ", ".join(f"{count} in {name!r}" for name, count in counts if count)
        notes.append(
            f"Replaced {plural(int(zeros.sum()), 'zero')} ({where}) by a share of "
            f"{small:.2g}. Refit with another zero_share= to see how much that choice matters."
        )
    return Shares(shares, int(zeros.sum()), tuple(notes))

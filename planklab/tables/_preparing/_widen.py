"""From a long table, with a row for each taxon in each sample, to a column for each taxon."""

from typing import Any

import numpy as np
import pandas as pd

from planklab._errors import DataError
from planklab._types import Ints
from planklab.tables._columns import numbers, refuse, require_columns
from planklab.tables._common._limits import check_shape
from planklab.tables._common._report import Report, count, short, some
from planklab.tables._common._words import names_label, names_site, names_taxon, names_value, words
from planklab.tables._preparing._prepare import Prepared, in_time_order, is_numeric, one_of

ABSENT = {"missing": "missing", "zero": "zero"}


def widen(
    data: pd.DataFrame, names_from: str, values_from: str, *, absent: str = "missing"
) -> Prepared:
    """Give each name in column ``names_from`` a column, filled from ``values_from``.

    A sample is a time together with whatever tells its rows apart, such as site and depth.
    Other columns stay if they have one value in each sample. A name that a sample does not list
    is ``absent``: ``"missing"`` or ``"zero"``. Nothing is averaged, so a name listed twice in a
    sample gives two rows.
    """
    require_columns(data, [names_from, values_from])
    one_of("absent", absent, ABSENT)
    if names_from == values_from:
        raise DataError("The names and the values must come from different columns.")
    data = in_time_order(data)
    values = numbers(data, values_from)
    unnamed = data[names_from].isna().to_numpy()
    refuse(data, names_from, unnamed & ~np.isnan(values), "Every value needs a name.")
    name, labels = pd.factorize(data[names_from])
    others = [column for column in data.columns if column not in (names_from, values_from)]
    sample = _samples(data, name, others)
    repeat = pd.Series(name).groupby([sample, name]).cumcount().to_numpy()
    row = _combined(sample, repeat)
    first = np.unique(row, return_index=True)[1]
    check_shape(len(first), len(labels), f"With a column for each {short(names_from)}, the table")
    wide = np.full((len(first), len(labels)), np.nan)
    if absent == "zero":
        wide[repeat[first] == 0] = 0
    wide[row[~unnamed], name[~unnamed]] = values[~unnamed]
    kept = [c for c in others if _combined(sample, _codes(data[c])).max() == sample.max()]
    titles = [f"{x:g}" if isinstance(x, float) else str(x) for x in labels]
    titles = [f"{title} ({values_from})" if title in kept else title for title in titles]
    table = data[kept].iloc[first]
    table = pd.concat([table, pd.DataFrame(wide, index=table.index, columns=titles)], axis=1)
    note = (
        f"{count(len(data), 'row')} became {count(len(table), 'row')}, with "
        f"{count(len(labels), 'column')} from {short(names_from)}."
    )
    if lacking := int((repeat[first] == 0).sum() * len(labels) - ((repeat == 0) & ~unnamed).sum()):
        note += f" Names absent from a sample are {absent}, in {count(lacking, 'cell')}."
    if repeat.any():
        note += f" A name comes again in its sample in {count(int((repeat > 0).sum()), 'row')}."
    if dropped := [column for column in others if column not in kept]:
        note += f" Left out {some(dropped)}."
    return Prepared(table, len(data), note)


def _codes(values: Any) -> Ints:
    return np.asarray(pd.factorize(values, use_na_sentinel=False)[0], dtype=np.int64)


def _combined(first: Ints, second: Ints) -> Ints:
    """One code for each pair, in order of appearance."""
    return _codes(first * (int(second.max()) + 2) + second + 1)


def _samples(data: pd.DataFrame, name: Ints, others: list[str]) -> Ints:
    sample = _codes(data.index)
    sites = [column for column in others if names_site(str(column))]
    for column in sites:
        sample = _combined(sample, _codes(data[column]))
    for column in others:
        label = str(column)
        if is_numeric(data[column]) and not (names_label(label) or "depth" in words(label)):
            continue
        finer = _combined(sample, _codes(data[column]))
        # A column that differs on every row, such as a record number, would leave nothing to join.
        parts_repeats = _combined(finer, name).max() > _combined(sample, name).max()
        if parts_repeats and finer.max() + 1 < len(data):
            sample = finer
    return sample


def offer_widening(table: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Widen a table if the caller asked, and say when it looks like a long one."""
    names = report.option("names_from")
    measured = [c for c in table.columns if is_numeric(table[c]) and c != names]
    labels = [c for c in table.columns if not is_numeric(table[c])]
    labels = [c for c in labels if 1 < table[c].nunique() <= min(len(table) / 2, 2000)]
    if names is None and (table.index.is_unique or not labels or not measured):
        return table
    labels.sort(key=lambda column: not names_taxon(column))
    report.guess("names_from", names, {"(keep the rows)": None} | {c: c for c in labels})
    if names is None:
        if names_taxon(labels[0]):
            report.note(
                f"This looks like a long table. A model needs a column for each {short(labels[0])}."
            )
        return table
    if not measured:
        raise DataError(f"There is no column of numbers to spread by {short(names)}.")
    likely = max(measured, key=lambda c: (names_value(c), not names_label(c), table[c].nunique()))
    values, absent = report.option("values_from", likely), report.option("absent", "missing")
    wide = widen(table, names, values, absent=absent)
    report.guess("values_from", values, {column: column for column in measured})
    report.guess("absent", absent, ABSENT)
    report.note(wide.note)
    return wide.table

"""The menu of data sets. When one cannot be had, it goes back to what it held before."""

from typing import Any

import pandas as pd

from planklab import datasets
from planklab._errors import DataError
from planklab.ui._controls import Choice, Control


class Picker(Choice):
    def value(self, state: Any) -> pd.DataFrame:
        entry = datasets.describe(self.options[state])
        try:
            data = datasets.load(entry.name)
        except DataError as error:
            raise DataError(f"Could not get {entry.title}. {error}") from error
        data.attrs["name"] = entry.name
        return data

    def describe(self, state: Any) -> dict[str, Any]:
        entry = datasets.describe(self.options[state])
        about = f"{entry.title}. {entry.credit.rstrip('.')}. {entry.notes}".strip()
        if entry.kind != "simulated":
            about += " Its source and terms of use are in the manual, in docs/data.md."
        kind = "Simulated data" if entry.kind == "simulated" else "Real data"
        return {**super().describe(state), "menu": True, "note": [f"{kind}: source", about]}


def picker(*names: str, label: str = "Data") -> Control:
    """A menu of data sets from the catalogue, with their credit. Its value is the table.

    The table's ``attrs["name"]`` says which one it is. Put one that needs no download first.

    Parameters
    ----------
    *names
        Names in ``planklab.datasets``.
    label
        What the page calls it.

    Examples
    --------
    >>> from planklab.ui import panel
    >>> @panel(data=picker("snails-simulated", "portal-counts"))
    ... def example(data):
    ...     return f"{len(data)} rows."
    Panel(...)
    >>> example.values["data"].attrs["name"]
    'snails-simulated'
    """
    options = {}
    for entry in map(datasets.describe, names):
        title = entry.title
        if entry.kind == "simulated" and "simulated" not in title.lower():
            title += " (simulated)"
        options[title] = entry.name
    return Picker(label, next(iter(options)), options=options)

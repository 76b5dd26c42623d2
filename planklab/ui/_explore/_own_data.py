"""The panel in which a person fits a lesson's model to their own file."""

import inspect
from collections.abc import Callable
from typing import Any

from IPython.display import display

from planklab.ui._explore._loop import Loop
from planklab.ui._own._prepare import spreadsheet
from planklab.ui._own._roles import Role


def own_data(
    example: str,
    *,
    holds: str = "amounts",
    regular: bool = True,
    sites: bool = False,
    **controls: Any,
) -> Callable[[Callable[..., Any]], Loop]:
    """The loop of ``explore`` on a person's own file, with its preparation and a download.

    The decorated function returns the model, and its docstring is the panel's title. It can name
    what ``spreadsheet`` offers, whose arguments these are, and any other ``controls``. The model's
    ``repr`` must be Python that rebuilds it, for the download's script.

    Examples
    --------
    >>> from planklab import BirthDeath
    >>> from planklab.ui import column, own_data
    >>> @own_data("snails-simulated", holds="counts", sites=True, count=column("Count"))
    ... def your_counts(count, site):
    ...     return BirthDeath(count, replicate=site)
    Loop('Your counts')
    >>> your_counts.values["count"], your_counts.fit.converged
    ('count', True)
    """
    roles: dict[str, Any] = {key: each for key, each in controls.items() if isinstance(each, Role)}

    def show(build: Callable[..., Any]) -> Loop:
        given = {
            **spreadsheet(example, holds=holds, regular=regular, sites=sites, **roles),
            **{key: each for key, each in controls.items() if key not in roles},
            "model": build,
        }
        title = inspect.getdoc(build) or build.__name__.replace("_", " ").capitalize()
        loop = Loop(given, name=build.__name__, title=" ".join(title.split()))
        display(loop)
        return loop

    return show

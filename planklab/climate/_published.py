"""The models and figures of De Gregorio, Conversi, Micheletti and Morale.

"An analysis of the interaction between plankton time series and climate via stochastic
differential equations": the Gulf of Trieste, monthly, 1986–2005.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from types import MappingProxyType

import pandas as pd

from planklab import ModelError
from planklab.climate._model import ClimateSDE
from planklab.inference.toolkit import listing

#: The paper's code for each of its 19 taxa, and that taxon's column in ``trieste-simulated``.
TAXA: Mapping[str, str] = MappingProxyType(
    {
        "Dp": "diaixis_pygmoea",
        "CA": "calanus",
        "OI": "oithona",
        "Pe": "pseudocalanus_elongatus",
        "TE": "temora",
        "TI": "temora_longicornis",
        "Ct": "centropages_typicus",
        "CE": "centropages",
        "Ac": "acartia",
        "Ch": "calanus_helgolandicus",
        "Ts": "temora_stylifera",
        "Pp": "paracalanus_parvus",
        "Ea": "euterpina_acutifrons",
        "ON": "oncaea",
        "Ck": "centropages_kroyeri",
        "CO": "corycaeus",
        "HA": "harpacticoida",
        "Cv": "ctenocalanus_vanus",
        "CL": "clausocalanus",
    }
)

_TARGETS = {"A": "oithona", "B": "acartia", "C": "oncaea"}
_TERMS = {"1": ("sst*ea", "nht*ea"), "2": ("sst*ea",), "3": ("nht*ea",)}

#: The paper's nine models by name, from ``"A1"`` to ``"C3"``.
MODELS: Mapping[str, ClimateSDE] = MappingProxyType(
    {
        letter + number: ClimateSDE(target, terms)
        for letter, target in _TARGETS.items()
        for number, terms in _TERMS.items()
    }
)

# Estimates and standard errors from Tables 4–6, and D from section 4.
_RESULTS = {
    "A1": ((-0.20, 3.54, 8.56), (0.04, 1.30, 0.43), 15.18),
    "A2": ((-0.10, 8.71), (0.01, 0.43), 7.74),
    "A3": ((-3.26, 9.17), (0.43, 0.46), 4.27),
    "B1": ((-0.19, 3.34, 9.68), (0.04, 1.28, 0.48), 7.56),
    "B2": ((-0.10, 9.84), (0.01, 0.49), 13.2),
    "B3": ((-3.26, 10.34), (0.36, 0.51), 6.93),
    "C1": ((-0.26, 5.34, 7.75), (0.05, 1.78, 0.38), 5.22),
    "C2": ((-0.11, 7.92), (0.01, 0.39), 13.9),
    "C3": ((-3.46, 8.23), (0.42, 0.41), 17.73),
}


@dataclass(frozen=True, eq=False)
class Published:
    """One of the paper's models, with its estimates, their standard errors and its index D."""

    model: ClimateSDE
    params: pd.Series
    stderr: pd.Series
    d: float


def published(name: str) -> Published:
    """The paper's ``model``, ``params``, ``stderr`` and ``d`` for a name such as ``"A1"``.

    Examples
    --------
    >>> published("A2").params.to_dict()
    {'sst*ea': -0.1, 'sigma': 8.71}
    """
    if name not in MODELS:
        raise ModelError(f"The paper has no model {name!r}. Its models are {listing(MODELS)}.")
    params, stderr, d = _RESULTS[name]
    names = list(MODELS[name].parameters)
    return Published(MODELS[name], pd.Series(params, names), pd.Series(stderr, names), d)


def published_loadings() -> pd.DataFrame:
    """The paper's Tables 2 and 3: a row for each code of ``TAXA``, and a column a component.

    Examples
    --------
    >>> len(published_loadings())
    19
    """
    with (files("planklab.climate") / "_loadings.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=0)


def published_correlations() -> dict[str, pd.DataFrame]:
    """The paper's correlations between its smoothed series, under ``"taxa"`` and ``"climate"``.

    Examples
    --------
    >>> float(published_correlations()["climate"].loc["nht", "ea"])
    0.68
    """

    def table(names: list[str], a: float, b: float, c: float) -> pd.DataFrame:
        return pd.DataFrame([[1, a, b], [a, 1, c], [b, c, 1]], index=names, columns=names)

    return {
        "taxa": table(list(_TARGETS.values()), 0.62, -0.06, 0.09),
        "climate": table(["sst", "nht", "ea"], -0.01, 0.42, 0.68),
    }

"""Each family on a real series, for the loop's tests and its benchmark."""

import json
import runpy
from pathlib import Path

import planklab as pl

ROOT = Path(__file__).parent.parent
Ricker = runpy.run_path(str(ROOT / "examples/ricker.py"))["Ricker"]
_GOMPERTZ = "dx = r*x*log(K/x)*dt + sigma*x*dW\nmerriami ~ LogNormal(log(x), noise)"
_SEASON = ["summer", "spring"]

# Only the phytoplankton model has no bundled real series.
LOOPS = {
    "climate": (pl.ClimateSDE("merriami", ["merriami", "nino"], growth=None), "portal-elnino"),
    "phytoplankton": (pl.PhytoplanktonSDE("phyto", "nitrogen", "radiation"), "skive-fjord"),
    "typed": (pl.StateSpaceSDE(_GOMPERTZ), "portal-counts"),
    "neural": (pl.NeuralAR("sardine", {"sardine": [1], "sio_sst": [1]}, 1, decay=0.05), "sardine"),
    "birthdeath": (pl.BirthDeath("merriami"), "portal-counts"),
    "dirichlet": (
        pl.DirichletAR(["pocket_mice", "other_rodents", "kangaroo_rats"], _SEASON),
        "portal-shares",
    ),
    "probit": (
        pl.DynamicProbit(["ordii", "penicillatus", "torridus"], _SEASON, site="plot"),
        "portal-presence",
    ),
    "structural": (pl.Structural("merriami", log=True), "portal-counts"),
    "ricker": (Ricker("merriami"), "portal-counts"),
}


def case(name):
    """A model and its data."""
    model, series = LOOPS[name]
    data = pl.datasets.load(series)
    data.attrs["name"] = series
    return model, data


def write_notebook(folder, names=tuple(LOOPS)):
    """loops.ipynb, with a panel for each of ``names``."""
    setup = f"import sys\nsys.path.insert(0, {str(ROOT)!r})\n"
    setup += "from planklab.ui import explore\nfrom tests.loops import case"
    sources = [setup, *(f"loop = explore(*case({name!r}), name={name!r})" for name in names)]
    blank = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    cells = [{**blank, "id": f"cell-{i}", "source": source} for i, source in enumerate(sources)]
    title = {"cell_type": "markdown", "id": "title", "metadata": {}, "source": "# Loops"}
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = {"cells": [title, *cells], "metadata": {"kernelspec": kernel}}
    text = json.dumps({**notebook, "nbformat": 4, "nbformat_minor": 5})
    (folder / "loops.ipynb").write_text(text, encoding="utf-8")

"""The example of a new model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from examples.ricker import Ricker

ROOT = Path(__file__).parent.parent


def test_the_fit_is_the_regression_of_growth_on_abundance():
    design = pd.DataFrame({"n": 20.0}, range(100))
    data = Ricker("n").simulate({"r": 0.8, "K": 500, "sigma": 0.2}, design)
    n, fit = data["n"].to_numpy(), Ricker("n").fit(data)
    theirs = sm.OLS(np.diff(np.log(n)), sm.add_constant(n[:-1])).fit()
    r, slope = theirs.params
    assert fit.params.tolist() == pytest.approx([r, -r / slope, theirs.resid.std()], rel=1e-4)
    assert (fit.loglik, fit.nobs) == pytest.approx((theirs.llf, 99))


def test_it_is_short_public_and_in_the_manual():
    source = (ROOT / "examples/ricker.py").read_text("utf-8")
    assert len(source.splitlines()) <= 70 and "._" not in source
    assert source in (ROOT / "docs/adding-a-model.md").read_text("utf-8")

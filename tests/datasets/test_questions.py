"""Each question of the gallery fits its series, real or simulated, and says which it has."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from planklab import DataError, datasets
from planklab.datasets import _questions

QUESTIONS = datasets.questions()


@pytest.mark.parametrize("text", QUESTIONS)
def test_the_real_series_gives_the_stated_estimates(text, real_data):
    case = replace(QUESTIONS[text])
    real_data(case.dataset)
    fit = case.model().fit(case.load())
    assert fit.converged and not fit.at_bound and "simulated" not in case.source()
    assert fit.params.to_dict() == pytest.approx(case.estimates, rel=0.03)
    assert 0.85 < np.nanstd(fit.residuals) < 1.15
    assert set(case.labels) == {*fit.params.index, *fit.model.targets}


@pytest.mark.parametrize("text", QUESTIONS)
def test_without_the_file_a_simulated_series_stands_in(text, monkeypatch):
    def offline(name):
        raise DataError("Could not download it.")

    monkeypatch.setattr(_questions, "load", offline)
    case = replace(QUESTIONS[text])
    assert "simulated" in case.source() and "Could not download" in case.source()
    fit = case.model().fit(case.load())
    assert fit.converged and fit.loglik >= fit.at(pd.Series(case.estimates)).loglik
    assert fit.forecast(3, paths=20).paths.shape[:2] == (20, 3)

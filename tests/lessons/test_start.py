"""The start page's claims about the two kinds of chance."""

import numpy as np
import pytest

from planklab._files import NOTEBOOKS

NOTEBOOK = NOTEBOOKS / "00-start.ipynb"


def test_individual_luck_fades_with_size_and_shared_weather_does_not(show):
    few, many = (show("two_kinds_of_chance", size=size).numbers[1:] for size in (20, 20_000))
    assert few[0] > 20 and many[0] <= 1
    assert few[1] == many[1] > 15


@pytest.mark.parametrize("size", [100, 10_000])
def test_individual_luck_grows_as_the_square_root(lesson, size):
    # Near the balance, births and deaths add a variance of 0.4 n a day, which decays at 2 × 0.2.
    counts = lesson["lucky_individuals"](size, np.random.default_rng(1))[:, 100:]
    assert counts.std() == pytest.approx(np.sqrt(size), rel=0.07)
    assert counts.mean() == pytest.approx(size, rel=0.03)


def test_a_handful_can_die_out(lesson):
    assert (lesson["lucky_individuals"](2, np.random.default_rng(1))[:, -1] == 0).mean() > 0.5

"""Which past values a network sees."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from planklab import ModelError
from planklab.inference.toolkit import (
    require_integer,
)


class Lags(Mapping[str, tuple[int, ...]]):
    """Each column's lags: a mapping that cannot change, so that a model can be hashed."""

    def __init__(self, lags: Any, targets: tuple[str, ...]) -> None:
        if not isinstance(lags, Mapping):
            raise ModelError(
                f"lags must map columns to lists of lags, such as {{{targets[0]!r}: [1, 2]}}, "
                f"not {lags!r}."
            )
        checked = {name: _checked(name, steps, name in targets) for name, steps in lags.items()}
        self._lags = {name: steps for name, steps in checked.items() if steps}

    def __getitem__(self, name: str) -> tuple[int, ...]:
        return self._lags[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._lags)

    def __len__(self) -> int:
        return len(self._lags)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr({name: list(steps) for name, steps in self.items()})


def _checked(name: object, steps: object, is_target: bool) -> tuple[int, ...]:
    if not isinstance(name, str):
        raise ModelError(f"The keys of lags must be column names, not {name!r}.")
    if isinstance(steps, str) or not isinstance(steps, Iterable):
        raise ModelError(f"The lags of {name!r} must be a list, such as [1, 2], not {steps!r}.")
    lags = {require_integer(f"A lag of {name!r}", step, least=0) for step in steps}
    if is_target and 0 in lags:
        raise ModelError(f"{name!r} is a target, so lag 0 would be the answer itself. Start at 1.")
    return tuple(sorted(lags))


@dataclass(frozen=True)
class Layout:
    """A network's columns and inputs: the lagged values, then the season's sine and cosine."""

    targets: tuple[str, ...]
    lags: Mapping[str, Iterable[int]]
    season: float | None

    @cached_property
    def columns(self) -> list[str]:
        """The targets, then the drivers."""
        return list(dict.fromkeys([*self.targets, *self.lags]))

    @cached_property
    def lagged(self) -> list[tuple[int, int]]:
        """For each lagged input, its place in ``columns`` and its lag."""
        return [(self.columns.index(name), lag) for name in self.lags for lag in self.lags[name]]

    @cached_property
    def names(self) -> list[str]:
        """What each input is called."""
        names = [self.columns[c] + (f"(t-{lag})" if lag else "(t)") for c, lag in self.lagged]
        return names if self.season is None else [*names, "sin", "cos"]

"""Buttons. Each runs its action on a thread of its own, with progress and Cancel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from planklab._progress import track
from planklab.ui._controls import Control

__all__ = ["AtRest", "Button", "Download", "button", "download", "refit", "track"]

Moves = Callable[[Any], Mapping[str, Any]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Button(Control):
    kind = "button"
    action: Callable[..., Any]
    auto: bool = False
    moves: Moves | None = None


class Download(Button):
    kind = "download"


class AtRest(Button):
    """Work too slow for a drag. It is not on the page, and runs once its inputs hold still."""


def button(label: str, action: Callable[..., Any]) -> Control:
    """Run ``action`` when pressed. Like the panel's function, it names the controls it needs.

    Its value is the result. That is None before the first press, and after one of those changes.
    """
    return Button(label, action=action)


def _estimates(result: Any) -> Mapping[str, Any]:
    return dict(getattr(result, "params", result).items())


def refit(
    action: Callable[..., Any],
    label: str = "Refit",
    *,
    moves: Moves = _estimates,
    auto: bool = False,
) -> Control:
    """A button whose action returns a fit, and moves the sliders named after its parameters.

    ``moves`` turns the result into a mapping of controls, where the names differ. With ``auto``
    it also runs unasked, at first and whenever the controls that it names change.
    """
    return Button(label, action=action, moves=moves, auto=auto)


def download(label: str, action: Callable[..., tuple[str, bytes]]) -> Control:
    """A button whose action returns a file's name and content, for the browser to save."""
    return Download(label, action=action)

"""Reading what a lesson's panel says and draws."""

import re
from dataclasses import dataclass


def numbers(text):
    """Every number in a text, in order."""
    found = re.findall(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", text.replace("−", "-"))
    return [float(each) for each in found]


def drawn(plot, name):
    """The columns of the last mark with this name in the legend."""
    return [layer.columns for layer in plot._shown.layers if layer.name == name][-1]


@dataclass
class Said:
    """A panel's outputs: its sentences as one text, and its tables' rows by their first cell."""

    text: str
    rows: dict

    @property
    def numbers(self):
        return numbers(self.text)

"""The course's data: simulated, bundled with the package, or downloaded once.

``catalogue()`` lists the names, ``load(name)`` gives a table indexed by time, and
``describe(name)`` gives its credit, licence and units. ``questions()`` pairs classic series with
the equations that put a question to them.
"""

from planklab.datasets._catalogue import catalogue, describe, load
from planklab.datasets._questions import questions

__all__ = ["catalogue", "describe", "load", "questions"]

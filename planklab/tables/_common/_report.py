"""What the reader tells its caller: guesses, notes, and questions that it cannot settle."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from planklab._errors import DataError


@dataclass(frozen=True)
class Guess:
    """One choice made in reading a file, which ``read_table(..., keyword=other)`` overrides.

    ``alternatives`` maps a description to a plain literal, and includes ``value``.
    """

    keyword: str
    value: Any
    label: str
    alternatives: dict[str, Any]

    @property
    def chosen(self) -> str:
        """The description of the value that was used."""
        return next(text for text, value in self.alternatives.items() if value == self.value)


@dataclass(frozen=True, eq=False)
class Reading:
    """A file's ``table``, ``notes`` on what was changed or left out, and the ``guesses`` made."""

    table: pd.DataFrame
    notes: tuple[str, ...]
    guesses: tuple[Guess, ...]

    def __str__(self) -> str:
        rows, columns = self.table.shape
        choices = [f"{g.label}: {g.chosen} ({g.keyword}={g.value!r})" for g in self.guesses]
        size = f"{count(rows, 'row')} and {count(columns, 'column')}."
        return "\n".join([size, *choices, *self.notes])


class AmbiguityError(DataError):
    """The file does not say how to read it. Pass one of ``alternatives`` as ``keyword``.

    ``alternatives`` maps a description to a plain literal. ``cause`` is the message without
    its advice on arguments, and ``label`` names the choice, for a page that offers it.
    """

    def __init__(self, cause: str, keyword: str, alternatives: Mapping[str, Any]) -> None:
        super().__init__(cause, keyword, dict(alternatives))
        self.cause, self.keyword, self.alternatives = cause, keyword, dict(alternatives)
        self.label = LABELS[keyword]

    def __str__(self) -> str:
        ways = [f"{self.keyword}={value!r} ({text})" for text, value in self.alternatives.items()]
        return f"{self.cause} Choose {' or '.join(ways)}."


LABELS = {
    "sheet": "Sheet",
    "encoding": "Encoding",
    "separator": "Separator",
    "header": "Column names",
    "last_line": "End of the table",
    "layout": "Layout",
    "time": "Time",
    "dates": "Dates",
    "first_year": "Two-digit years",
    "undated": "Rows with no time",
    "decimal": "Decimal mark",
    "missing": "Codes for missing values",
    "below_detection": "Below detection",
    "brackets": "Numbers in brackets",
    "text": "Keep as text",
    "numeric": "Read as numbers",
    "names_from": "A column for each",
    "values_from": "Values to spread",
    "absent": "Names absent from a sample",
}


@dataclass
class Report:
    """The caller's overrides, and the notes and guesses collected during one reading."""

    given: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    guesses: dict[str, Guess] = field(default_factory=dict)

    def option(self, keyword: str, default: Any = None) -> Any:
        """The caller's override, if there is one."""
        value = self.given.get(keyword)
        return default if value is None else value

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def guess(self, keyword: str, value: Any, alternatives: Mapping[str, Any]) -> None:
        offered = dict(alternatives)
        if value not in offered.values():
            offered = {str(value): value, **offered}
        self.guesses[keyword] = Guess(keyword, value, LABELS[keyword], offered)


def count(number: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def short(text: object, most: int = 40) -> str:
    """A user's text in quotes, cut to fit in a sentence."""
    text = str(text)
    return repr(text if len(text) <= most else text[: most - 1] + "…")


def some(texts: Iterable[object], most: int = 4) -> str:
    """The first few of a user's texts, in quotes."""
    every = list(texts)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(short(text) for text in every[:most]) + more

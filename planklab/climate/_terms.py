"""The terms of a growth rate: what a user may write, and the columns that it stands for."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from planklab import ModelError

Term: TypeAlias = str | tuple[str, ...]


@dataclass(frozen=True)
class Equation:
    """One taxon's equation, with every term resolved to columns.

    The growth rate is ``offset`` plus a coefficient times each of ``products``. An estimated
    ``growth`` is the coefficient of the empty product. ``names`` ends with ``sigma``.
    """

    target: str
    names: tuple[str, ...]
    products: tuple[tuple[str, ...], ...]
    offset: float
    dt: float


def drivers_of(equations: Sequence[Equation]) -> tuple[str, ...]:
    """The columns that the equations use and do not explain, in order of first use."""
    targets = {equation.target for equation in equations}
    used = (name for equation in equations for product in equation.products for name in product)
    return tuple(dict.fromkeys(name for name in used if name not in targets))


def checked(terms: object) -> tuple[Term, ...]:
    """The ``terms`` argument as a tuple that can be hashed."""
    if isinstance(terms, str):
        terms = [terms]
    if not isinstance(terms, Iterable):
        raise ModelError(f"terms must be a list such as ['sst*ea', 'nht'], not {terms!r}.")
    result: list[Term] = []
    for term in terms:
        parts = list(term) if isinstance(term, list | tuple) else [term]
        if not parts or not all(isinstance(part, str) and part.strip("* ") for part in parts):
            raise ModelError(
                f"A term is a column's name, a product such as 'sst*ea', or a tuple of names, "
                f"and {term!r} is none of these."
            )
        result.append(str(term) if isinstance(term, str) else tuple(map(str, parts)))
    return tuple(result)


def label(term: Term) -> str:
    """The name of a term's coefficient."""
    text = term if isinstance(term, str) else "*".join(term)
    return f"{text} (term)" if text in ("growth", "sigma") else text


def factors(term: Term, columns: Container[object]) -> tuple[str, ...]:
    """The columns that a term multiplies. A ``*`` is part of a name if ``columns`` says so."""
    if not isinstance(term, str):
        return term
    pieces = term.split("*")
    if found := _grouped(pieces, columns):
        return found
    stripped = tuple(piece.strip() for piece in pieces)
    return stripped if len(pieces) > 1 and all(stripped) else (term,)


def _grouped(pieces: list[str], columns: Container[object]) -> tuple[str, ...] | None:
    if not pieces:
        return ()
    for cut in range(1, len(pieces) + 1):
        head = "*".join(pieces[:cut])
        name = head if head in columns else head.strip()
        if name in columns and (rest := _grouped(pieces[cut:], columns)) is not None:
            return (name, *rest)
    return None

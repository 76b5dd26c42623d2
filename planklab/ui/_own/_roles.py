"""The parts that columns play in a model, and a first guess at which plays which."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from planklab._errors import DataError
from planklab.tables._common._words import names_label, names_site
from planklab.ui._controls import Control, choice, choices
from planklab.ui._own._sheet import Sheet

_DRIVERS = (
    *("temp", "sst", "sal", "nitr", "tn$", "din$", "no3", "phos", "silic", "light", "rad", "irrad"),
    *("par$", "rain", "precip", "wind", "humid", "index", "nao$", "ea$", "nht$", "ph$", "oxy"),
)
_BOOKKEEPING = ("year$", "month$", "day$", "week$", "lat", "lon", "depth", "id$", "flag")
_MOST_SITES = 200


@dataclass(frozen=True)
class Role:
    label: str
    like: tuple[str, ...]
    count: int | None
    driver: bool


def column(
    label: str, like: Sequence[str] = (), *, count: int | None = None, driver: bool = False
) -> Role:
    """A column for the person to pick, in ``spreadsheet`` or ``own_data``. Its value is the name.

    The first guess is a column with a word that starts as one of ``like`` does. With ``count``,
    the value is a list of any length, and that many are ticked at first. A ``driver`` is taken as
    given, and any other column is one that the model explains.
    """
    return Role(label, tuple(map(re.escape, like)), count, driver)


def _sounds_like(name: str, starts: Sequence[str]) -> bool:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    words = re.findall(r"[a-z0-9]+", plain)
    return any(re.match(start, word) for start in starts for word in words)


def measured(sheet: Sheet) -> list[str]:
    """The columns of numbers."""
    table = sheet.table
    names = [n for n in table if n != sheet.site and table[n].dtype.kind in "fiub"]
    names = [name for name in names if table[name].notna().any()]
    if not names:
        raise DataError(f"{sheet.title} has no column of numbers. Change how it was read.")
    return names


def guess(sheet: Sheet, roles: Mapping[str, Role]) -> dict[str, list[str]]:
    """Columns for each role. No column gets two roles while another is free."""
    names = measured(sheet)
    free = [n for n in names if not (_sounds_like(n, _BOOKKEEPING) or names_label(n))] or names
    forcing = [n for n in free if n in sheet.drivers or _sounds_like(n, _DRIVERS)]
    found: dict[str, list[str]] = {key: [] for key in roles}

    def fill(key: str, candidates: Sequence[str]) -> None:
        taken = {name for each in found.values() for name in each}
        room = 1 if roles[key].count is None else roles[key].count or 0
        if roles[key].count and not roles[key].driver and sheet.holds in ("shares", "presence"):
            room = max(room, len(sheet.targets))
        room = max(room - len(found[key]), 0)
        found[key] += [name for name in candidates if name in names and name not in taken][:room]

    for key, role in roles.items():
        fill(key, [n for n in names if n == key or _sounds_like(n, role.like)])
    for key, role in sorted(roles.items(), key=lambda pair: pair[1].driver):
        if role.driver:
            fill(key, sheet.drivers if sheet.drivers or sheet.targets else forcing)
        else:
            fill(key, sheet.targets or [name for name in free if name not in forcing])
        if not found[key] and (role.count is None or not role.driver):
            fill(key, free)
    return found


def role_control(role: Role, sheet: Sheet, guessed: list[str], taken: Iterable[Any]) -> Control:
    """The guesses come first. Columns that earlier roles have ``taken`` are not on offer."""
    used = {name for pick in taken for name in ([pick] if isinstance(pick, str) else pick)}
    free = [name for name in dict.fromkeys([*guessed, *measured(sheet)]) if name not in used]
    if role.count is not None:
        return choices(role.label, free, [name for name in guessed if name in free])
    if not free:
        raise DataError(
            f"There is no column of numbers left for “{role.label}”. "
            "Add one to the file, or join a file of drivers under “Prepare the data”."
        )
    return choice(role.label, free)


def series_columns(table: pd.DataFrame) -> list[str]:
    """Columns that may tell several series apart, such as a site. The likeliest comes first."""
    found = []
    for name in table:
        labels = table[name]
        named = names_site(name) or _sounds_like(name, ["replic", "night", "tank"])
        parts = labels.dtype.kind not in "fiub" and not table.index.is_unique
        if (named or parts) and 1 < labels.nunique() <= min(_MOST_SITES, len(table) / 3):
            found.append((not named, labels.nunique(), name))
    return [name for *_, name in sorted(found)]


def likely_site(sheet: Sheet) -> str | None:
    """The column that tells the series apart, if times repeat and it accounts for most repeats."""
    table = sheet.table
    if sheet.site or table.index.is_unique:
        return sheet.site
    for name in series_columns(table):
        within = pd.MultiIndex.from_arrays([table.index, table[name]]).duplicated().sum()
        if names_site(name) or within <= table.index.duplicated().sum() / 2:
            return name
    return None

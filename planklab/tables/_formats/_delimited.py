"""From text to a grid: finding the separator, and splitting at it."""

import csv
import heapq
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from planklab._errors import DataError
from planklab.tables._common._cells import kind
from planklab.tables._common._grid import Grid, gather, spread
from planklab.tables._common._limits import check_shape
from planklab.tables._common._report import Report
from planklab.tables._common._words import is_missing, is_prose, names_date, names_time, time_part
from planklab.tables._formats._aligned import aligned_records, several_numbers, tokens

# In order of preference: a comma is often a decimal mark, and a space is often part of a name.
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "spaces": " "}
_ANNOUNCED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


def split_text(text: str, report: Report) -> Grid:
    """The cells of separated or aligned text."""
    separator = report.option("separator")
    if announced := _ANNOUNCED.match(text):
        separator = separator or (announced[1] if announced[1] not in "\"'" else None)
        text = text[announced.end() - 1 :]
    if '"' not in text:
        check_shape(text.count("\n") - text.count("\n\n") - 1, 1)
    sample = _sample(text)
    if _wholly_quoted(sample):
        report.note("Each line was in quotes as a whole, and was split inside them.")
        text = "\n".join(_unquoted(line) for line in lines_of(text))
        sample = _sample(text)
    if not separator and _one_column_with_commas(sample):
        separator = "\t"
    separator = separator or max(SEPARATORS.values(), key=lambda mark: _merit(sample, mark))
    present = {name: mark for name, mark in SEPARATORS.items() if mark in "".join(sample)}
    if present:
        named = {name: mark for name, mark in SEPARATORS.items() if mark == separator}
        report.guess("separator", separator, named | present)
    if separator == "\t" and _padded_with_tabs(sample):
        report.note("Runs of tabs line the columns up, and were read as one.")
        text = re.sub(r"\t+", "\t", text)
        sample = _sample(text)
    text, header = _take_other_header(text, sample, separator, report)
    if separator == " ":
        rows = aligned_records(list(lines_of(text)))
    else:
        rows = records(text, separator, _quote(sample, separator))
    return gather(heapq.merge(header, rows) if header else rows, separator)


def _take_other_header(
    text: str, sample: list[str], separator: str, report: Report
) -> tuple[str, list[tuple[int, list[str]]]]:
    """Split the names at their own separator, if it is not the rows'. Their line is left empty."""
    widths = Counter(len(_fields(line[:2000], separator)) for line in sample)
    width = widths.most_common(1)[0][0] if widths else 0
    if width < 2:
        return text, []
    above: list[tuple[int, str]] = []
    for number, line in enumerate(islice(lines_of(text), 1000), 1):
        cells = _fields(line[:2000], separator)
        if len(cells) >= width and any(map(_is_value, cells)):
            break
        if line.strip():
            above.append((number, line[:2000]))
    splits = [(number, *_split_names(line, separator, width)) for number, line in above[-3:]]
    others = [split for split in splits if split[2] not in ("", separator)]
    # Any title splits at spaces, so there only the line next to the rows shows that they agree.
    telling = splits[-1:] if separator == " " else splits
    if any(mark == separator for _, _, mark in telling):
        return text, []
    if not others:
        _note_unmatched_names(above[-1:], separator, width, report)
        return text, []
    spoken = {mark: name for name, mark in SEPARATORS.items()}
    report.note(
        f"The names have another separator ({spoken[others[0][2]]}) than the rows "
        f"({spoken.get(separator, separator)})."
    )
    lines = text.split("\n", others[-1][0])
    for number, _, _ in others:
        lines[number - 1] = ""
    return "\n".join(lines), [(number, names) for number, names, _ in others]


def _note_unmatched_names(
    lines: list[tuple[int, str]], separator: str, width: int, report: Report
) -> None:
    for number, line in lines:
        for mark in SEPARATORS.values():
            names = _fields(line, mark)
            if mark not in (separator, " ") and len(names) > 2 and any(map(names_date, names)):
                report.note(
                    f"Line {number} may hold the names, but it has {len(names)} of them and the "
                    f"rows have {width} cells, with another separator. Correct that line."
                )
                return


def _is_value(cell: str) -> bool:
    return kind(cell.strip()) in ("number", "date")


def _split_names(line: str, separator: str, width: int) -> tuple[list[str], str]:
    """A line as ``width`` names, and the separator that gives them. ([], "") if there is none."""
    if separator != " " and len(own := _fields(line, separator)) >= max(width - 1, 2):
        return own, separator
    for mark in SEPARATORS.values():
        names = [name.strip() for name in _fields(line.lstrip("# ").rstrip(" \t,;"), mark)]
        if len(names) != width or any(_is_value(name) or is_prose(name) for name in names):
            continue
        # A title can have as many words, or parts between commas, as there are columns.
        timed = any(names_date(name) or names_time(name) or time_part(name) for name in names)
        if timed or (mark != " " and f"{mark} " not in line):
            return names, mark
    return [], ""


def lines_of(text: str) -> Iterator[str]:
    """One line at a time, since a list of them all would be several times the file's size."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        yield from text[start:end].removesuffix("\n").split("\n")
        start = end


def records(text: str, separator: str, quote: str = '"') -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line."""
    lines = (line + "\n" for line in lines_of(text))
    reader = csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(_swallows(cell, separator, row) for cell in row):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"Line {line} opens a quotation mark that is not closed, or has a cell of over "
            "100,000 characters. Correct that line."
        ) from None


def _swallows(cell: str, separator: str, row: list[str]) -> bool:
    """Whether a cell of several lines has taken in rows of the table."""
    inside = [line.split(separator) for line in cell.split("\n")[1:4]]
    return any(
        len(fields) >= max(len(row), 2)
        and 2 * sum(kind(field.strip()) in ("number", "date") for field in fields) >= len(fields)
        for fields in inside
    )


def _sample(text: str) -> list[str]:
    """Lines from all through the file, so that a long preamble has no great say."""
    if len(text) < 200_000:
        lines = text.split("\n")
    else:
        starts = [text.rfind("\n", 0, at) + 1 for at in spread(len(text), 60).tolist()]
        lines = [text[start : start + 50_000].partition("\n")[0] for start in starts]
    lines = [line[:50_000] for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    return [lines[index] for index in spread(len(lines), 60)]


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [token.text for token in tokens(line[:2000])]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _merit(sample: list[str], separator: str) -> float:
    """How many values a separator sets free, and then how regular its rows are."""
    rows = [row for line in sample if len(row := _fields(line[:2000], separator)) > 1]
    if not rows:
        # With no separator at all, the file is one column.
        return 0.01 * (separator == "\t") + sum(kind(x.strip()) == "date" for x in sample)
    cells = [cell.strip().strip("'") for row in rows for cell in row]
    values = sum(kind(cell) in ("number", "date", "missing") for cell in cells)
    stronger = {",": "[\t;]", " ": "[;,|]."}.get(separator, "\t")
    unsplit = sum(bool(re.search(stronger, cell)) and kind(cell) == "text" for cell in cells)
    if separator == ",":
        # Decimal commas between spaces leave cells such as "25 14".
        unsplit += 2 * sum(map(several_numbers, cells))
    regular = Counter(map(len, rows)).most_common(1)[0][1] / len(sample)
    if separator == " ":
        # Spaces split whatever tabs do, and the words of every name besides.
        return -1 if 2 * sum("\t" in x for x in sample) > len(sample) else values - 2 * unsplit
    return values - unsplit / 2 + regular * (1 + len(sample) / 2)


def _one_column_with_commas(sample: list[str]) -> bool:
    """One name over the likes of 3,5: the comma is a decimal mark."""
    values = [line.strip() for line in sample[1:] if not is_missing(line.strip())]
    named = bool(values) and not re.search("[,;\t]", sample[0]) and kind(sample[0]) == "text"
    return named and all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in values)


def _quote(sample: list[str], separator: str) -> str:
    mark = re.escape(separator)
    single = sum(bool(re.search(f"(^|{mark})'[^']*'({mark}|$)", line)) for line in sample)
    return "'" if single and separator != "'" and not any('"' in x for x in sample) else '"'


def _wholly_quoted(sample: list[str]) -> bool:
    """A spreadsheet that opened a CSV in one column saves it like this."""
    whole = re.compile(r'"(?:[^"]|"")*"')
    quoted = [_unquoted(line) for line in sample if whole.fullmatch(line)]
    split = [line for line in quoted if re.search("[,;\t]", line) and kind(line) == "text"]
    return 2 * len(split) > len(sample)


def _unquoted(line: str) -> str:
    return line[1:-1].replace('""', '"') if line[:1] == line[-1:] == '"' else line


def _padded_with_tabs(sample: list[str]) -> bool:
    rows = [line.rstrip("\t").split("\t") for line in sample if "\t" in line.strip()]
    filled = {sum(map(bool, row)) for row in rows}
    return len(filled) == 1 and len(set(map(len, rows))) > 1 and all(row[0] for row in rows)

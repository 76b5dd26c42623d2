"""Write the answers in docs/teaching.md, by running each notebook's exercises.

Name lessons by number, as in ``python scripts/answers.py 4``, to rewrite only theirs.
"""

import re
import sys
from pathlib import Path
from unittest.mock import patch

from planklab._files import NOTEBOOKS
from planklab.ui import _code_exercise, _exercise
from planklab.ui._headless import run_cells

PAGE = Path(__file__).parent.parent / "docs" / "teaching.md"

AnyExercise = _exercise.Exercise | _code_exercise.CodeExercise


def exercises(notebook: Path) -> list[AnyExercise]:
    found: list[AnyExercise] = []
    with (
        patch.object(_exercise, "display", found.append),
        patch.object(_code_exercise, "display", found.append),
    ):
        run_cells(notebook)
    return found


def section(page: str, notebook: Path) -> re.Match[str]:
    """The list under the notebook's name, among the answers."""
    found = re.search(rf"^### {notebook.stem}\n\n((?:\d+\. .*\n)*)", page, re.MULTILINE)
    if found is None:
        raise SystemExit(f"{PAGE.name} needs the heading '### {notebook.stem}'.")
    return found


def listed(notebook: Path) -> str:
    return "".join(
        f"{number}. {' '.join(each._question.split())} **{each._shown_answer()}**\n"
        for number, each in enumerate(exercises(notebook), 1)
    )


if __name__ == "__main__":
    page = PAGE.read_text(encoding="utf-8")
    for notebook in sorted(NOTEBOOKS.glob(f"0[{''.join(sys.argv[1:]) or '1-9'}]-*.ipynb")):
        start, end = section(page, notebook).span(1)
        page = page[:start] + listed(notebook) + page[end:]
    PAGE.write_text(page, encoding="utf-8")

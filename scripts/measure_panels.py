"""Record how tall each code cell's outputs are, so that a loading page keeps room for them.

Run it after changing a lesson's panels, with notebooks as arguments or none for all. It needs
Chromium, and writes the heights into each cell's metadata.
"""

import json
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))

from planklab.server._layout import WIDTHS  # noqa: E402
from tests.browser import harness  # noqa: E402

HEIGHTS = """async () => {
    for (let i = 0; i < 10; i++) await new Promise(requestAnimationFrame);
    const slots = [...document.querySelectorAll(".course-slot")];
    return Object.fromEntries(slots.map((slot) => [slot.dataset.cell, slot.offsetHeight]));
}"""


def measure(page: Any) -> list[dict[str, int]]:
    """For each width of window, the height of each cell by its number."""
    for panel in harness.unfolded_panels(page):
        harness.show(panel)
    page.wait_for_function("!document.querySelector('.course-slot[aria-busy]')")
    found = []
    for width in WIDTHS.values():
        page.set_viewport_size({"width": width, "height": 768})
        found.append(page.evaluate(HEIGHTS))
    return found


def main(files: list[Path]) -> None:
    with harness.chromium() as browser:
        for folder in sorted({file.parent for file in files}):
            with harness.course("--notebooks", folder) as server:
                for file in (file for file in files if file.parent == folder):
                    with harness.visit(browser, server.page(file.stem), guarded=False) as seen:
                        record(file, measure(seen.page))


def record(file: Path, heights: list[dict[str, int]]) -> None:
    book = json.loads(file.read_text(encoding="utf-8"))
    for number in heights[0]:
        metadata = book["cells"][int(number)]["metadata"].setdefault("planklab", {})
        metadata["heights"] = [each[number] for each in heights]
    file.write_text(json.dumps(book, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    print(f"Measured {len(heights[0])} cells of {file.name}", flush=True)


if __name__ == "__main__":
    main([Path(name).resolve() for name in sys.argv[1:]] or sorted(ROOT.glob("notebooks/*.ipynb")))

"""Starting the product on loopback, and opening it in Chromium. The benchmarks use this too."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import psutil

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
KIT = HERE / "notebooks"
LESSONS = sorted(file.stem for file in (ROOT / "notebooks").glob("*.ipynb"))
LAPTOP = {"width": 1366, "height": 768}
PHONE = {"width": 390, "height": 844}
PATIENCE = 180_000  # ms; a first run compiles its models
# Chromium's own requests, which a page's routes never see, must stay on this machine too.
OFFLINE = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
# anywidget throws this on a busy machine. The kit's loader recovers, or the panel never answers.
SLOW_START = "[anywidget] Failed to initialize model."


def find_chromium():
    names = ["chromium", "chromium-browser", "google-chrome", "chrome"]
    mac = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"
    return os.environ.get("PLANKLAB_CHROMIUM") or next(
        filter(None, map(shutil.which, [*names, mac])), None
    )


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=find_chromium(), args=["--disable-gpu", "--disable-quic", *OFFLINE]
        )
        try:
            yield browser
        finally:
            browser.close()


def write_notebook(file, *cells):
    """A cell is a string of code, ``{"markdown": text}``, or the fields of a code cell."""
    book = json.loads((KIT / "kit.ipynb").read_text(encoding="utf-8"))
    book["cells"] = []
    for number, cell in enumerate(cells):
        cell = {"source": cell} if isinstance(cell, str) else cell
        if "markdown" in cell:
            cell = {"cell_type": "markdown", "source": cell["markdown"]}
        else:
            cell = {"cell_type": "code", "execution_count": None, "outputs": [], **cell}
        book["cells"].append({"id": f"cell-{number}", "metadata": {}, **cell})
    file.write_text(json.dumps(book), encoding="utf-8")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@dataclass
class Server:
    process: subprocess.Popen
    port: int
    log_file: Path

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def log(self):
        return self.log_file.read_text()

    def family(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def _named(self, wanted):
        found = []
        for child in self.family():
            with suppress(psutil.Error):
                forked = child.name() == "planklab-kernel"
                if wanted in (["ipykernel_launcher"] if forked else child.cmdline()):
                    found.append(child)
        return sorted(found, key=psutil.Process.create_time)

    def kernels(self):
        """Forked or started afresh, oldest first."""
        return self._named("ipykernel_launcher")

    def parent(self):
        return next(iter(self._named("planklab.server._parent")), None)

    def compiler(self):
        return next(iter(self._named("planklab.server._compile")), None)

    def page(self, name):
        return f"{self.url}/voila/render/{name}.ipynb"


def wait_until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "timed out"
        time.sleep(0.1)
    return result


@contextmanager
def running(*command, env=None, cwd=None):
    """Run a server's command, in which {port} stands for a free port, until the block ends."""
    port = free_port()
    with tempfile.TemporaryDirectory() as scratch, (Path(scratch) / "log").open("w") as log:
        private = {
            name: f"{scratch}/{name}" for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR")
        }
        process = subprocess.Popen(
            [str(word).replace("{port}", str(port)) for word in command],
            stdout=log,
            stderr=log,
            stdin=subprocess.DEVNULL,
            cwd=cwd or scratch,
            env={**os.environ, **private, **(env or {})},
            # A shell's background job ignores Ctrl-C, and would pass that on.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        server = Server(process, port, Path(log.name))

        def listening():
            assert process.poll() is None, server.log
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_until(listening, 120)
            yield server
        finally:
            if process.poll() is None:
                family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
                process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(15)
                for left in family:
                    with suppress(psutil.Error):
                        left.kill()


def course(*arguments, **options):
    return running(
        sys.executable, "-m", "planklab", *arguments, "--no-browser", "--port={port}", **options
    )


def settle(server):
    """Wait until a course's server has compiled every lesson, and its warm parent is at rest."""
    with suppress(AssertionError):
        wait_until(server.compiler, 3)
    wait_until(lambda: not server.compiler(), 1200)
    if parent := server.parent():
        wait_until(lambda: parent.status() == "sleeping" and not parent.cpu_percent(0.5), 300)


@dataclass
class Visit:
    """A page, with every script error and every request that tried to leave this machine."""

    page: object
    faults: list = field(default_factory=list)


@contextmanager
def visit(browser, url, viewport=LAPTOP, guarded=True, **options):
    """Open a page. Guarding its requests slows each of them, so the benchmarks do without."""
    context = browser.new_context(viewport=viewport, locale="en-GB", **options)
    context.set_default_timeout(PATIENCE)
    context.add_init_script(path=HERE / "probe.js")
    seen = Visit(context.new_page())

    def refuse(route):
        seen.faults.append(f"outside request: {route.request.url}")
        route.abort()

    def note(error):
        if error.message != SLOW_START:
            seen.faults.append(f"script error: {error.stack or error}")

    if guarded:
        context.route(lambda address: urlsplit(address).hostname not in ("127.0.0.1", None), refuse)
    seen.page.on("pageerror", note)
    seen.page.goto(url)
    try:
        yield seen
    finally:
        with suppress(Exception):
            # Leaving the page is what tells Voilà to end its kernel.
            seen.page.goto("about:blank", timeout=5000)
        context.close()


def rest(panel):
    """Wait until a panel has answered everything and painted."""
    panel.evaluate(
        """(panel, patience) => new Promise((resolve, reject) => {
            const check = () => panel.dataset.state === "idle" && resolve();
            new MutationObserver(check).observe(panel, { attributeFilter: ["data-state"] });
            setTimeout(() => reject(new Error(`${panel.dataset.name} is stuck`)), patience);
            check();
        })""",
        PATIENCE,
    )
    return panel


def show(panel):
    """Scroll to a panel, and wait for its first frame."""
    panel.evaluate("panel => panel.scrollIntoView({ block: 'center' })")
    return rest(panel)


def panels(page):
    """The page's panels, once every widget has a view."""
    page.locator(".pl-panel").first.wait_for()
    page.wait_for_function(
        """() => [...document.querySelectorAll(".jp-OutputArea-output:not(.jp-RenderedText)")]
            .every((output) => output.querySelector(
                ".pl-panel, .pl-exercise, .pl-box, table, p, img, svg"))"""
    )
    return page.locator(".pl-panel").all()


def unfolded_panels(page):
    """The same, with every folded part of the lesson opened."""
    found = panels(page)
    page.locator("details.pl-further").evaluate_all("all => all.map((one) => (one.open = true))")
    return found


def run_all(page):
    """Run a notebook in JupyterLab, and go back to its top."""
    page.get_by_text("| Idle").wait_for()
    page.locator(".lm-MenuBar-item", has_text="Run").click()
    page.locator('.lm-Menu-item[data-command="runmenu:run-all"]').click()
    page.locator(".pl-panel").first.wait_for(state="attached")
    page.wait_for_function(
        """[...document.querySelectorAll(".jp-InputPrompt")]
            .every((prompt) => !prompt.textContent.includes("*"))"""
    )
    page.get_by_text("| Idle").wait_for()
    page.keyboard.press("Escape")
    page.locator(".jp-Notebook .jp-WindowedPanel-outer:visible").evaluate("e => e.scrollTop = 0")


def named(page, name):
    return show(page.locator(f'.pl-panel[data-name="{name}"]'))


def control(panel, key):
    return panel.locator(f'[data-control="{key}"]')


def inaccessible(page, within="body"):
    """axe-core's serious and critical findings."""
    from axe_playwright_python.sync_playwright import Axe

    found = Axe().run(page, context=within).response["violations"]
    return [
        f"axe {rule['id']}: {node['html'][:160]}"
        for rule in found
        if rule["impact"] in ("serious", "critical")
        for node in rule["nodes"][:3]
    ]

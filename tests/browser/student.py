"""Works every control of a panel as a student would, and lists what is dead or broken."""

from tests.browser.harness import control, rest

_MOST_OPTIONS = 6
_PRESSED = ("button", "download")


def _fingerprint(panel):
    return panel.evaluate("fingerprint")


def _controls(panel):
    return dict(
        panel.evaluate(
            """panel => {
                panel.querySelectorAll(".pl-controls > details").forEach((f) => (f.open = true));
                return [...panel.querySelectorAll("[data-control]")].map(
                    ({ dataset }) => [dataset.control, dataset.kind]);
            }"""
        )
    )


def _moves(element, kind):
    """The things that can be done to a control, in turn."""
    if kind == "slider":
        track = element.locator("input[type=range]")
        return [lambda: track.press("Home"), lambda: track.press("End")]
    if kind == "choice" and element.locator("select").count():
        menu = element.locator("select")
        count, now = menu.evaluate("menu => [menu.length, menu.selectedIndex]")
        others = [i for i in range(count) if i != now]
        others = others if count <= _MOST_OPTIONS else [others[0], others[-1]]
        return [lambda i=i: menu.select_option(index=i) for i in others]
    if kind in ("choice", "choices"):
        boxes = element.locator("input").all()
        unticked = [box for box in boxes if not box.is_checked()]
        return [box.click for box in (unticked[:2] or boxes[-1:] * (kind == "choices"))]
    if kind == "grid":
        cell = element.locator("input").first
        return [lambda: cell.press("ArrowDown")]
    if kind == "text":
        box = element.locator("textarea, input")
        return [lambda: (box.fill(box.input_value() + " ) ?"), box.blur())]
    return [element.click] if kind in ("toggle", "draw", "button") else []


def _work(panel, key, kind, mistakes_allowed):
    """Whether the control changed anything, and the flaws that it brought out."""
    if kind == "download":
        with panel.page.expect_download() as saving:
            control(panel, key).click()
        rest(panel)
        return saving.value.path().stat().st_size > 0, []
    before, moves = _fingerprint(panel), _moves(control(panel, key), kind)
    changed, flaws = not moves, []
    for move in moves:
        move()
        now, found = rest(panel).evaluate("panel => [fingerprint(panel), flaws(panel)]")
        changed |= now != before
        # These tests have no downloads, and a menu of data sets then says what it could not get.
        found = [f for f in found if not (kind == "choice" and "PLANKLAB_DATA" in f)]
        excused = mistakes_allowed or kind == "text"
        flaws += [f"{key}: {f}" for f in found if not (excused and f.startswith("input error"))]
    return changed, flaws


def _reset(panel):
    panel.locator(".pl-reset").click()
    rest(panel)


def _disturb(panel, but):
    """Some controls matter only once a button has run, and Refit only once a slider is off."""
    controls = _controls(panel)
    for key, kind in controls.items():
        if controls[but] == "button" and kind == "slider":
            control(panel, key).locator("input[type=range]").press("PageDown")
        elif controls[but] != "button" and kind == "button":
            control(panel, key).click()
        rest(panel)


def work_every_control(panel):
    """A list of complaints, which is empty if every control is alive and nothing breaks."""
    complaints = panel.evaluate("flaws")
    # Where a person picks the columns, a clear refusal of a poor pick is the right answer.
    mistakes_allowed = "upload" in _controls(panel).values()
    worked = set()
    while todo := {key: kind for key, kind in _controls(panel).items() if key not in worked}:
        # Buttons come last, and are not reset: their results may bring further controls.
        key = min(todo, key=lambda key: todo[key] in _PRESSED)
        kind, late = (
            todo[key],
            any(k in _PRESSED for c, k in _controls(panel).items() if c in worked),
        )
        worked.add(key)
        changed, flaws = _work(panel, key, kind, mistakes_allowed)
        if not changed:
            _reset(panel)
            _disturb(panel, but=key)
            changed, flaws = _work(panel, key, kind, mistakes_allowed)
        complaints += flaws if changed else [*flaws, f"{key}: changes nothing"]
        if kind not in (*_PRESSED, "upload") and not late:
            _reset(panel)
    name = panel.get_attribute("data-name")
    return [f"{name}: {complaint}" for complaint in dict.fromkeys(complaints)]


def answer(exercise):
    """Give the solution's own answer, then a wrong one. Returns the two verdicts."""
    exercise.locator(".pl-solution summary").click()
    shown = exercise.locator(".pl-solution > p > b").inner_text()
    options = exercise.locator("input[type=radio]")
    verdicts = []
    for right in (True, False):
        if options.count():
            next(o for o in options.all() if (o.get_attribute("value") == shown) == right).check()
        else:
            exercise.locator("input").fill(shown.split()[0] if right else "-987654321")
        exercise.get_by_role("button", name="Check").click()
        verdicts.append(exercise.locator(".pl-verdict[data-right]").get_attribute("data-right"))
    return verdicts

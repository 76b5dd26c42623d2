// Added to every page under test. It reads what the panels have really drawn.
addEventListener("planklab:painted", ({ target, detail }) => {
  target.figures = detail.figures;
  target.firstPainted ??= performance.now();
}, true);

// Changes whenever anything that a panel shows beside its controls does.
window.fingerprint = (panel) => {
  const sums = (values) => values.reduce((sum, v, i) => (Number.isFinite(v) ? sum + v * (i + 1) : sum), 0);
  const plots = (panel.figures ?? []).map((figure) => [
    figure.axes,
    (figure.plot?.renderers ?? []).map(({ data_source: { data } }) =>
      Object.values(data).map((column) => (ArrayBuffer.isView(column) ? sums(column) : column.map((v) => (ArrayBuffer.isView(v) ? sums(v) : v))))),
    [...figure.layers.values()].map((layer) => [layer.name, layer.style]),
  ]);
  return JSON.stringify([plots, panel.querySelector(".pl-outputs").textContent, panel.querySelector(".pl-error").textContent]);
};

// What a reader would call broken, in words.
window.flaws = (panel) => {
  const found = [];
  const error = panel.querySelector(".pl-error");
  if (error.dataset.kind) found.push(`${error.dataset.kind} error: ${error.textContent}`);
  const figures = (panel.figures ?? []).filter((figure) => !figure.element.hidden);
  if (!figures.length && !panel.querySelector(".pl-outputs").textContent) found.push("nothing is shown");
  for (const { axes, canvas, layers } of figures) {
    const name = canvas.getAttribute("aria-label");
    if (!layers.size && axes.note) continue;
    if (![...layers.values()].some((layer) => Object.values(layer.columns).every((c) => c.values.some(Number.isFinite)))) found.push(`empty: ${name}`);
    if (canvas.clientWidth < 120) found.push(`squeezed: ${name}`);
    if (!axes.bare && !["x", "y"].every((a) => axes[a] || axes[`${a}_ticks`] || axes[`${a}_dates`])) found.push(`unlabelled axis: ${name}`);
  }
  for (const label of panel.querySelectorAll(".pl-controls :is(label, legend, button), .pl-legend li")) {
    if (label.clientWidth && label.scrollWidth > label.clientWidth + 1) found.push(`cut off: ${label.textContent}`);
  }
  const words = panel.querySelector(".pl-outputs").innerText;
  if (/\bnan\b/i.test(words)) found.push(`not a number: ${words.slice(0, 200)}`);
  return found;
};

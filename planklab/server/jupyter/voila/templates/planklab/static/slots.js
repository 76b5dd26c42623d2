// The prose came first, with an empty slot for each code cell. This puts the outputs in them.
// A slot keeps its reserved height until everything in it has drawn, so that nothing jumps.
for (const slot of document.querySelectorAll(".course-slot")) {
  const outputs = document.querySelector(`template[data-cell="${slot.dataset.cell}"]`);
  slot.append(outputs?.content ?? "");
  outputs?.remove();
  const release = () => {
    const unrendered = slot.querySelector('script[type^="application/vnd.voila"]');
    const loading = [...slot.querySelectorAll(".jp-OutputArea-output")].some(
      (output) => output.textContent === "Loading…" || !(output.textContent || output.querySelector("img, svg, canvas, input")));
    if (unrendered || loading || slot.querySelector('.pl-panel:not([data-state="idle"])')) return;
    watch.disconnect();
    slot.removeAttribute("aria-busy");
  };
  const watch = new MutationObserver(release);
  watch.observe(slot, { childList: true, subtree: true, attributeFilter: ["data-state"] });
  release();
}

// ipywidgets 8.1 polls two seconds for a widget's model, and gives up for good if the model arrives
// during its last pause. That is likely in a busy class, so this shows the widgets that it missed.
for (const script of document.querySelectorAll('script[type="application/vnd.voila.cell-output+json"]')) {
  const id = JSON.parse(script.textContent).data?.["application/vnd.jupyter.widget-view+json"]?.model_id;
  const place = script.parentElement;
  const watch = new MutationObserver(async () => {
    const output = place.querySelector(".jp-OutputArea-output");
    if (output?.querySelector(".pl-panel, .pl-exercise")) watch.disconnect();
    if (output?.childElementCount !== 0 || !output.textContent.endsWith("model not found")) return;
    watch.disconnect();
    const manager = await planklabManager.promise;
    const view = await manager.create_view(await manager.get_model(id));
    output.replaceChildren(view.el);
  });
  if (id) watch.observe(place, { childList: true, subtree: true });
}

// Each of the kit's widgets resolves this as its model is made.
const planklabManager = (globalThis.planklabManager = {});
planklabManager.promise = new Promise((resolve) => (planklabManager.resolve = resolve));

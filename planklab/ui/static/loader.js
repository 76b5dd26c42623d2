// The only script that each widget carries. BokehJS and the kit come from the kernel, once a page,
// when a view first needs them: loading them at import time would not survive a reload.

function askForScripts(model) {
  return new Promise((resolve, reject) => {
    const listener = (message, buffers) => {
      if (message.type !== "scripts") return;
      model.off("msg:custom", listener);
      resolve({ css: message.css, kit: buffers[0], bokeh: buffers[1] });
    };
    model.on("msg:custom", listener);
    model.send({ type: "scripts", bokeh: !globalThis.Bokeh?.Plotting });
    setTimeout(() => reject(new Error("no answer")), 20000);
  });
}

async function load(model) {
  const { css, kit, bokeh } = await askForScripts(model);
  const address = (bytes) => URL.createObjectURL(new Blob([bytes], { type: "text/javascript" }));
  const add = (tag, props) => document.head.appendChild(Object.assign(document.createElement(tag), props));
  add("style", { textContent: css }).dataset.planklab = "";
  if (!globalThis.Bokeh?.Plotting) {
    await new Promise((onload, onerror) => add("script", { src: address(bokeh), onload, onerror }));
  }
  return import(address(kit));
}

// A view whose kernel has gone must not take the others with it, so each gets its own turn to ask.
async function kitFor(model, edition) {
  const kits = (globalThis.planklabKits ??= {});
  for (let asked = 0; asked < 3; ) {
    if (!kits[edition]) {
      kits[edition] = load(model);
      asked += 1;
    }
    const waiting = kits[edition];
    try {
      return await waiting;
    } catch {
      if (kits[edition] === waiting) delete kits[edition];
    }
  }
  return null;
}

// anywidget allows two seconds for this script to load, which a busy computer can exceed, and then
// drops every message to the widget for good. Now that it has loaded, messages can skip that gate.
async function listenPastAnywidget(model) {
  const whole = await model.widget_manager.get_model(model.get("_shape").id);
  const plain = Object.getPrototypeOf(Object.getPrototypeOf(whole));
  whole.comm.on_msg(plain._handle_comm_msg.bind(whole));
}

export default {
  async initialize({ model }) {
    globalThis.planklabManager?.resolve(model.widget_manager);
    // This fails where there is no comm or another kind of manager, and anywidget's way then stands.
    await listenPastAnywidget(model).catch(() => {});
  },
  render({ model, el }) {
    const shape = model.get("_shape");
    el.textContent = "Loading…";
    const mounted = kitFor(model, shape.edition).then((kit) => {
      el.textContent = kit ? "" : "Python is not answering. Reload the page, or run this cell again.";
      return kit?.[shape.view](model, el, shape);
    });
    return () => mounted.then((remove) => remove?.());
  },
};

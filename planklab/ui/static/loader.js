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

// After a reload JupyterLab looks two seconds for a widget's model, and gives up for good if the model
// arrives during its last pause, as it can on a busy computer. Setting the output again redraws it.
async function showIfJupyterLabGaveUp(model) {
  const [cells, { id }] = [model.widget_manager?.context?.model?.cells, model.get("_shape")];
  const gaveUp = (output) => !output.childElementCount && output.textContent.endsWith("model not found");
  for (let second = 0; cells && second < 30 && !rendered.has(id); second++) {
    if ([...document.querySelectorAll(".jp-OutputArea-output")].some(gaveUp)) {
      for (const { outputs } of cells) {
        for (let i = 0; i < outputs?.length; i++) {
          const output = outputs.get(i);
          if (output.data["application/vnd.jupyter.widget-view+json"]?.model_id === id) return outputs.set(i, output.toJSON());
        }
      }
    }
    await new Promise((done) => setTimeout(done, 1000));
  }
}

const rendered = new Set();

export default {
  async initialize({ model }) {
    globalThis.planklabManager?.resolve(model.widget_manager);
    showIfJupyterLabGaveUp(model).catch(console.error);
    // This fails where there is no comm or another kind of manager, and anywidget's way then stands.
    await listenPastAnywidget(model).catch(() => {});
  },
  render({ model, el }) {
    const shape = model.get("_shape");
    rendered.add(shape.id);
    el.textContent = "Loading…";
    const mounted = kitFor(model, shape.edition).then((kit) => {
      el.textContent = kit ? "" : "Python is not answering. Reload the page, or run this cell again.";
      return kit?.[shape.view](model, el, shape);
    });
    return () => mounted.then((remove) => remove?.());
  },
};

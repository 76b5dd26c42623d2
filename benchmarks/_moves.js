// Timing inside the page. Each time ends when the browser has painted the answer.
const painted = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));

async function timed(panel, act) {
  const idle = new Promise((done) => {
    const watch = new MutationObserver(() => panel.dataset.state === "idle" && (watch.disconnect(), done()));
    watch.observe(panel, { attributeFilter: ["data-state"] });
  });
  const begin = performance.now();
  act();
  await idle;
  await painted();
  return performance.now() - begin;
}

// Takes the sliders in turn, each to places spread over its whole track and then back.
window.moveSliders = async (panel, count, round) => {
  const sliders = [...panel.querySelectorAll("input[type=range]:enabled")];
  const times = [];
  for (const [k, slider] of sliders.entries()) {
    slider.focus({ preventScroll: true });
    await painted();
    const home = slider.valueAsNumber;
    const moves = Math.ceil(count / sliders.length);
    for (let i = 1; i <= moves; i++) {
      let place = i === moves ? home : Math.round((((i + round * moves + k) * 0.618) % 1) * slider.max);
      if (place === slider.valueAsNumber) place = (place + 1) % (Number(slider.max) + 1);
      slider.value = place;
      times.push(await timed(panel, () => slider.dispatchEvent(new Event("input"))));
    }
  }
  return times;
};

window.press = (button) => timed(button.closest(".pl-panel"), () => button.click());

// The same for a panel on jupyter_bokeh. Python changes the source called `name` last.
window.movePeer = async (box, name, count) => {
  const doc = Bokeh.documents.find((each) => each.get_model_by_name(name));
  const signal = doc.get_model_by_name(name);
  const { noUiSlider } = box.querySelector(".slider");
  const times = [];
  for (let i = 1; i <= count; i++) {
    const answered = new Promise((done, fail) => {
      signal.properties.data.change.connect(done);
      setTimeout(() => fail(new Error(`${name} did not answer move ${i}`)), 30000);
    });
    const begin = performance.now();
    noUiSlider.set(i);
    await answered;
    await painted();
    times.push(performance.now() - begin);
  }
  let drawn = 0;
  const add = (v) => (typeof v === "object" ? v.forEach(add) : (drawn += Number.isFinite(v) ? Math.abs(v) : 0));
  for (const model of doc.all_models) {
    if (model.type === "GlyphRenderer" && model.visible) Object.values(model.data_source.data).forEach((column) => add([...column]));
  }
  return { times, drawn, sent: signal.data.total[0] };
};

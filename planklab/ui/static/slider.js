// A native range input over whole positions, so that it can follow a log scale, with a typed box.
import { formatNumber, h, setText, shade, uniqueId } from "./dom.js";

const POSITIONS = 200;

function sliderScale({ low, high, step, log, whole }) {
  const [to, from] = log ? [Math.log, Math.exp] : [(v) => v, (v) => v];
  const even = step && !log;
  const last = Math.max(1, even ? Math.min(Math.ceil((high - low) / step - 1e-9), 1e6) : whole ? 40 : POSITIONS);
  const stride = even && last < 1e6 ? step : (to(high) - to(low)) / last;
  const tidy = (value) => {
    if (whole) return Math.round(value);
    if (even) return Number(value.toFixed(12));
    const unit = 10 ** Math.floor(Math.log10(log ? value * stride : stride));
    return Number((Math.round(value / unit) * unit).toPrecision(12));
  };
  return {
    last,
    valueAt: (i) => (i <= 0 || !stride ? low : i >= last ? high : tidy(from(to(low) + i * stride))),
    positionOf: (value) => (value <= low || !stride ? 0 : Math.round((to(value) - to(low)) / stride)),
  };
}

export function sliderControl(first, page) {
  let spec, scale;
  let letters = first.whole ? 1 : 5;
  const id = uniqueId();
  const range = h("input", { id, type: "range", min: 0, step: 1 });
  const box = first.labels ? h("span.reading") : h("input.reading", { type: "text", "aria-label": `${first.label}: type a value` });
  const show = (value) => {
    const text = spec.labels ? spec.labels[value] : formatNumber(value);
    if (spec.labels) setText(box, text);
    else box.value = text;
    range.setAttribute("aria-valuetext", text);
    range.style.setProperty("--filled", `calc(8px + (100% - 16px) * ${range.valueAsNumber / scale.last})`);
  };
  range.addEventListener("input", () => {
    const value = scale.valueAt(range.valueAsNumber);
    show(value);
    page.set(value, { coalesce: true });
  });
  range.addEventListener("pointerdown", () => page.drag());
  box.addEventListener("change", () => {
    const value = Number(box.value.replace(",", ".").replace("−", "-"));
    if (box.value.trim() && Number.isFinite(value)) page.set(value);
    else show(spec.state);
  });
  return {
    element: h("div.slider", { "data-parameter": first.parameter }, h("label", { for: id }, first.label), box, range),
    update(next) {
      [spec, scale] = [next, sliderScale(next)];
      range.max = scale.last;
      // Wide enough for any value, or the label would wrap and move the track under the hand.
      const texts = spec.labels ?? [spec.low, spec.high, scale.valueAt(1), scale.valueAt(scale.last - 1), spec.state].map((v) => formatNumber(v));
      letters = texts.reduce((most, text) => Math.max(most, text.length), letters);
      box.style.width = `calc(${letters}ch + 10px)`;
      range.style.color = shade(spec.color ?? "ink");
      if (scale.valueAt(range.valueAsNumber) !== spec.state) range.value = scale.positionOf(spec.state);
      show(spec.state);
    },
  };
}

// What exercises, predictions and notes share. Their HTML is the lesson author's Markdown.
// Whatever a student wrote, or the browser saved, enters the page only as text.
import { h, uniqueId } from "./dom.js";
import { Saved, work } from "./saved.js";

export function prose(html) {
  return Object.assign(h("div.prose"), { innerHTML: html });
}

export function foldOut(title, ...content) {
  return h("details", {}, h("summary", {}, title), content);
}

// Radio buttons if there are options, and otherwise `field`, with a button to submit them.
export function answerForm({ options, field, button, answer, submit }) {
  const name = uniqueId();
  const radios = options.map((value) => h("label.tick", {}, h("input", { type: "radio", name, value, checked: value === answer }), value));
  const asked = options.length ? h("div.options", { role: "radiogroup", "aria-label": "Your answer" }, radios) : field({ name, value: answer, autocomplete: "off" });
  const form = h("form", {}, asked, h("button.main", { type: "submit" }, button));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    submit((new FormData(form).get(name) ?? "").trim());
  });
  return form;
}

// Shows a box. `draw` gives its contents and `report` its part of the page to hand in, each from
// the student's entry. `box.keep` adds to that entry, and saves it.
export function mountBox(model, el, shape, { kind, label, draw, report }) {
  const saved = new Saved(model, `${kind}/${shape.name}`);
  // These attributes keep JupyterLab's shortcuts, and MathJax, away from what people type.
  const element = h(`div.box.${kind}`, { "data-lm-suppress-shortcuts": "true" });
  element.classList.add("mathjax_ignore", "tex2jax_ignore");
  const heading = () => [h("div.kind", {}, label), prose(shape.question)];
  const box = {
    element,
    lesson: saved.lesson,
    entry: saved.read(),
    keep: (changes) => saved.write(Object.assign(box.entry, changes)),
    redraw: () => element.replaceChildren(...heading(), ...draw(box).filter(Boolean)),
    report: () => h("section.box", {}, heading(), report(box.entry)),
    remove: () => work.delete(box),
    afresh() {
      box.entry = {};
      box.redraw();
    },
  };
  box.redraw();
  work.add(box);
  el.append(element);
  return box;
}

export function written(text) {
  return text ? h("p.written", {}, String(text)) : h("p", {}, h("i", {}, "Not answered."));
}

// Shows the glossary's definition of a <dfn> in a lesson's prose, on hover, focus or tap.
import GLOSSARY from "./glossary.json" with { type: "json" };
import { h } from "./dom.js";

const DEFINITIONS = new Map(Object.entries(GLOSSARY).map(([term, meaning]) => [term.toLowerCase(), [term, meaning]]));
const definition = h("div.definition", { id: "pl-definition", role: "tooltip", hidden: true });
let defined = null;

function hideDefinition() {
  defined?.removeAttribute("aria-describedby");
  defined = null;
  definition.hidden = true;
}

function showDefinition(term) {
  hideDefinition();
  const [name, meaning] = DEFINITIONS.get(term.dataset.term);
  defined = term;
  term.setAttribute("aria-describedby", definition.id);
  definition.replaceChildren(h("b", {}, `${name}: `), meaning);
  definition.hidden = false;
  const { left, top, bottom } = term.getBoundingClientRect();
  const fitsBelow = bottom + definition.offsetHeight < innerHeight;
  definition.style.left = `${Math.max(8, Math.min(left, document.documentElement.clientWidth - definition.offsetWidth - 8))}px`;
  definition.style.top = `${fitsBelow ? bottom : top - definition.offsetHeight}px`;
}

// As in HTML, a <dfn> defines its own text unless its title names the term.
function wakeTerms() {
  for (const term of document.querySelectorAll(".jp-RenderedMarkdown dfn:not([data-term])")) {
    const key = (term.title || term.textContent).toLowerCase();
    if (!DEFINITIONS.has(key)) continue;
    term.removeAttribute("title");
    Object.assign(term, { tabIndex: 0, role: "button" }).dataset.term = key;
  }
}

function followPointer({ type, target }) {
  const term = target.closest?.("dfn[data-term]");
  if (term) showDefinition(term);
  else if (defined && target !== definition && !definition.contains(target)) {
    if (type !== "pointerover" || document.activeElement !== defined) hideDefinition();
  }
}

document.body.append(definition);
for (const type of ["pointerover", "focusin", "click"]) addEventListener(type, followPointer);
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && defined) hideDefinition();
  else if (event.key === "Enter" && event.target.matches?.("dfn[data-term]")) showDefinition(event.target);
}, { capture: true });
addEventListener("scroll", () => defined && (document.activeElement === defined ? showDefinition(defined) : hideDefinition()), { capture: true, passive: true });
wakeTerms();
// JupyterLab draws prose as it is scrolled to, and again after each edit.
setInterval(wakeTerms, 1000);

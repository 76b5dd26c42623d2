// The blocks beneath a panel's plots.
import { h } from "./dom.js";

const MATH = "http://www.w3.org/1998/Math/MathML";
const MATH_TAGS = /^(math|m(i|n|o|s|text|row|frac|sqrt|root|style|space|padded|phantom|sub|sup|subsup|under|over|underover|table|tr|td))$/;
const MATH_ATTRIBUTES = /^(display|displaystyle|mathvariant|mathcolor|stretchy|fence|form|accent|width|columnalign|linethickness|minsize|maxsize|lspace|rspace)$/;

// An equation may hold names that a visitor typed, so only MathML's own markup is copied.
function copyMath(node) {
  if (node.nodeType !== Node.ELEMENT_NODE || !MATH_TAGS.test(node.localName)) return node.textContent;
  const copy = document.createElementNS(MATH, node.localName);
  for (const { name, value } of node.attributes) if (MATH_ATTRIBUTES.test(name)) copy.setAttribute(name, value);
  copy.append(...[...node.childNodes].map(copyMath));
  return copy;
}

function tableBlock({ header, rows, labelled, note }) {
  const isNumber = (text) => /^[<−+-]?[\d.,]+(e[-+]?\d+)?\s?%?$|^–$|^$|^-?inf$/.test(text);
  const side = header.map((_, j) => ({ "data-number": rows.every((row) => isNumber(row[j])) }));
  const head = h("tr", {}, header.map((text, j) => h(text ? "th" : "td", { scope: text ? "col" : null, ...side[j] }, text)));
  const body = rows.map((row) => h("tr", {}, row.map((text, j) =>
    labelled && j === 0 ? h("th", { scope: "row", ...side[j] }, text) : h("td", side[j], text))));
  const table = h("table", {}, note && h("caption", {}, note), h("thead", {}, head), h("tbody", {}, body));
  return h("div.table", { tabindex: 0 }, table);
}

function scoreBlock({ label, value, remark, filled }) {
  const bar = h("span.meter", { "aria-hidden": "true", style: `--filled: ${100 * filled}%` });
  return h("div.score", {}, h("span", {}, `${label} `, h("b", {}, value), " "), bar, h("span.remark", {}, remark));
}

export function outputBlock(block) {
  if (block.kind === "score") return scoreBlock(block);
  if (block.kind === "table") return tableBlock(block);
  if (block.kind === "fold") return h("details.folded", { open: block.open }, h("summary", {}, block.title), block.blocks.map(outputBlock));
  if (block.kind === "math") {
    const parsed = new DOMParser().parseFromString(block.mathml, "text/html");
    return h("div.math", { tabindex: 0 }, [...parsed.body.childNodes].map(copyMath));
  }
  return h(`p.${block.kind}`, {}, block.text);
}

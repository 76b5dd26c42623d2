// Small helpers for building elements. Text only ever enters the page as a text node.

export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes.map((each) => `pl-${each}`));
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value === true) element.setAttribute(key, "");
    else if (value !== false && value != null) element.setAttribute(key, value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Puts `children` in order while moving as few as it can, since a moved element loses the focus.
export function arrange(parent, children) {
  for (const child of [...parent.children]) if (!children.includes(child)) child.remove();
  children.forEach((child, i) => {
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
  });
}

export function saveFile(name, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export function uniqueId() {
  return `pl-${Math.random().toString(36).slice(2, 10)}`;
}

export function formatNumber(value, digits = 4) {
  const size = Math.abs(value);
  if (!Number.isFinite(value)) return "–";
  if (size !== 0 && (size < 1e-4 || size >= 1e7)) {
    return Number(value.toPrecision(digits)).toExponential().replace("e+", "e");
  }
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

const SHADES = {
  blue: "#0072B2", orange: "#E69F00", green: "#009E73", purple: "#CC79A7", red: "#D55E00",
  sky: "#56B4E9", wine: "#882255", olive: "#999933", teal: "#44AA99", indigo: "#332288",
  grey: "#80868C", ink: "#22303A", white: "#FFFFFF", black: "#111111",
};
const DARK_SHADES = { blue: "#3D9BE0", wine: "#C8558C", indigo: "#8C7DEB", grey: "#9AA0A6", ink: "#E6EAED" };

export function isDark() {
  return document.body.dataset.jpThemeLight === "false";
}

export function shade(color) {
  return (isDark() && DARK_SHADES[color]) || SHADES[color];
}

export const PALETTES = {
  viridis: ["#440154", "#414487", "#2A788E", "#22A884", "#7AD151", "#FDE725"],
  blues: ["#FFFFFF", "#C6DBEF", "#6BAED6", "#2171B5", "#08306B"],
  diverging: ["#3F93CF", "#A5CDE8", "#F7F7F7", "#F5BE96", "#E5772B"],
};

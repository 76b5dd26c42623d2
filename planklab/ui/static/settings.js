// A panel's settings, saved for a reload or put in a link.
// They come back as the messages that a person's own moves send, so Python checks them as usual.
import { h } from "./dom.js";
import { Saved, notebookPath } from "./saved.js";

const LINK_VERSION = "1";
const KEPT_KINDS = ["slider", "choice", "choices", "toggle", "text", "grid", "draw"];

function differ(one, other) {
  return JSON.stringify(one) !== JSON.stringify(other);
}

// The app's page for this notebook. The address leaves out the query, which may hold a token.
function appAddress(model) {
  const path = notebookPath(model);
  if (!path) return location.origin + location.pathname;
  const { baseUrl } = JSON.parse(document.getElementById("jupyter-config-data").textContent);
  return new URL(`${baseUrl}voila/render/${path.split("/").map(encodeURIComponent).join("/")}`, location.origin).href;
}

export class Settings {
  // `send` resolves once the panel has answered a message and finished any job that it began.
  constructor(model, name, send) {
    Object.assign(this, { model, name, send, specs: [], saved: new Saved(model, `panel/${name}`) });
  }

  get hasUpload() {
    return this.specs.some((spec) => spec.kind === "upload" && spec.state.name);
  }

  get current() {
    const changed = this.specs.filter((spec) => KEPT_KINDS.includes(spec.kind) && differ(spec.state, spec.default));
    return { states: Object.fromEntries(changed.map((spec) => [spec.key, spec.state])), refit: this.refit };
  }

  // Called with each message that the person causes.
  note({ type, key }) {
    this.touched = type !== "reset";
    if (type === "press") this.pressed = { key, before: this.current.states };
    if (type === "reset") this.saved.write(null);
  }

  // Called with each frame. Settings that describe an upload, such as its columns, are not saved.
  update(specs, atRest) {
    this.specs = specs;
    this.share.inert = !specs.some((spec) => KEPT_KINDS.includes(spec.kind));
    if (atRest && this.pressed) {
      if (differ(this.pressed.before, this.current.states)) this.refit = this.pressed.key;
      this.pressed = null;
    }
    if (this.touched && !this.hasUpload) this.saved.write(this.current);
  }

  // The settings that the page's address holds for this panel. They are anybody's text.
  get linked() {
    const query = new URLSearchParams(location.hash.slice(1));
    if (query.get("panel") !== this.name) return null;
    try {
      return query.get("v") === LINK_VERSION ? Object(JSON.parse(query.get("settings"))) : {};
    } catch {
      return {};
    }
  }

  // False if there is a link, and not all of it could be used.
  async restore() {
    const { linked } = this;
    if (!linked) {
      if (!this.hasUpload) await this.replay(this.saved.read());
      return true;
    }
    // From here on, a reload brings back the person's own changes.
    history.replaceState(null, "", location.pathname + location.search);
    await this.send({ type: "reset" });
    await this.replay(linked);
    if (!this.saved.read().states) this.saved.write(this.current);
    const held = (key) => this.specs.find((spec) => spec.key === key)?.state;
    return linked.states?.constructor === Object && Object.entries(linked.states).every(([key, state]) => !differ(state, held(key)));
  }

  // In the panel's own order, since a menu can change the controls after it.
  async replay({ states, refit }) {
    const wanted = new Map(Object.entries(states?.constructor === Object ? states : {}));
    const isDue = (spec) => KEPT_KINDS.includes(spec.kind) && wanted.has(spec.key) && differ(wanted.get(spec.key), spec.state);
    const beyondEnds = ({ key, low, high }) => wanted.get(key) < low || wanted.get(key) > high;
    for (let due; (due = this.specs.filter(isDue)).length; ) {
      const firstOther = due.findIndex((spec) => spec.kind !== "slider");
      const batch = firstOther < 0 ? due : due.slice(0, Math.max(firstOther, 1));
      // Only a refit can take a slider beyond its ends, so that has to be done again.
      if (batch.some(beyondEnds) && this.specs.some((spec) => spec.key === refit && spec.kind === "button")) {
        await this.send({ type: "press", key: refit });
        [this.refit, refit] = [refit, null];
        continue;
      }
      await Promise.all(batch.map(({ key }) => this.send({ type: "set", key, state: wanted.get(key) })));
      for (const { key } of batch) wanted.delete(key);
    }
  }

  // The "Copy link" button, and beside it the link itself for where there is no clipboard.
  linkButton() {
    const status = h("span", { role: "status" });
    const copy = async () => {
      if (this.hasUpload) return status.replaceChildren("A link cannot carry your file.");
      const query = new URLSearchParams({ panel: this.name, v: LINK_VERSION, settings: JSON.stringify(this.current) });
      const field = h("input", { type: "text", readonly: true, "aria-label": "Link to these settings", value: `${appAddress(this.model)}#${query}` });
      status.replaceChildren(field);
      field.select();
      // A class on plain http has no navigator.clipboard.
      const copied = await navigator.clipboard?.writeText(field.value).then(() => true, () => false);
      status.prepend(copied || document.execCommand("copy") ? "Copied " : "Copy this: ");
      field.addEventListener("blur", () => setTimeout(() => field.isConnected && status.replaceChildren(), 200));
    };
    this.share = h("div.share", { inert: true }, status, h("button.quiet", { type: "button", onclick: copy }, "Copy link"));
    return this.share;
  }
}

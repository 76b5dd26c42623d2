// One view's conversation with its kernel: what is still unanswered, and whether it is alive.
import { uniqueId } from "./dom.js";

const PING_AFTER = 3000;
const LOST_AFTER = 15000;
// While an answer is this fresh in coming, newer slider positions replace one another unsent.
const HOLD_BACK = 400;

export const LOST = "Python has stopped answering. Reload the page to start again.";

export class Link {
  constructor(model, { receive, lost, busy = () => false, reconnected }) {
    Object.assign(this, { model, lost, view: uniqueId(), count: 0, heard: 0, waiting: new Map(), held: new Map() });
    this.listener = (message, buffers) => {
      this.heard = performance.now();
      const answered = (message.acks ?? []).filter((id) => this.waiting.has(id)).map((id) => {
        const { resolve } = this.waiting.get(id);
        this.waiting.delete(id);
        return resolve;
      });
      if (answered.length) this.flush();
      receive(message, buffers);
      for (const resolve of answered) resolve(message);
    };
    model.on("msg:custom", this.listener);
    // Whatever was on its way when the connection dropped may never have arrived.
    this.resend = () => {
      for (const { sent, buffers } of this.waiting.values()) this.post(sent, buffers);
      reconnected?.();
    };
    addEventListener("planklab:reconnected", this.resend);
    this.watch = setInterval(() => {
      const silence = performance.now() - this.heard;
      if (this.settled && !busy()) this.heard = performance.now();
      else if (silence > LOST_AFTER) lost();
      else if (silence > PING_AFTER) this.post({ type: "ping" });
    }, 1000);
  }

  get settled() {
    return this.waiting.size === 0 && this.held.size === 0;
  }

  post(message, buffers) {
    try {
      this.model.send(message, undefined, buffers);
    } catch {
      this.lost();
    }
  }

  // Resolves with the message that answers this one.
  ask(message, buffers) {
    this.flush();
    if (this.waiting.size === 0) this.heard = performance.now();
    const id = `${this.view}-${this.count++}`;
    const sent = { ...message, id, view: this.view };
    const answer = new Promise((resolve) => this.waiting.set(id, { resolve, sent, buffers }));
    this.post(sent, buffers);
    return answer;
  }

  askLatest(message) {
    this.held.set(message.key, message);
    if (this.waiting.size === 0) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), HOLD_BACK);
  }

  flush() {
    const messages = [...this.held.values()];
    this.held.clear();
    clearTimeout(this.timer);
    this.timer = null;
    for (const message of messages) this.ask(message);
  }

  close() {
    clearInterval(this.watch);
    removeEventListener("planklab:reconnected", this.resend);
    this.model.off("msg:custom", this.listener);
  }
}

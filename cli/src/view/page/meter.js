// Shows the frame rate, the latency and the picture's quality.

import { element } from "./dom.js";

const LABELS = { draft: "Draft", lossless: "Lossless", offline: "Offline" };
const AVERAGE_MS = 1000;
/** Numbers that change faster cannot be read. */
const REFRESH_MS = 250;

export class Meter {
  /** @type {{at: number, latency: number}[]} The latest drafts of this movement. */
  #drafts = [];
  #refreshed = -Infinity;

  /** @param {keyof LABELS} state */
  setState(state) {
    const quality = element("quality");
    quality.dataset.state = state;
    quality.textContent = LABELS[state];
  }

  /** @param {import("./connection.js").Frame} frame One that has just been shown. */
  note(frame) {
    const at = performance.now();
    // A connection's first frame waits for its streams and shaders, which no later one does.
    if (!frame.lossless && frame.number > 1) {
      this.#drafts.push({ at, latency: at - frame.tag / 1000 });
      while (this.#drafts.length > 2 && this.#drafts[0].at < at - AVERAGE_MS) this.#drafts.shift();
    }
    if (frame.lossless || at - this.#refreshed > REFRESH_MS) this.#refresh(at, frame);
    if (frame.lossless) this.#drafts = [];
  }

  /**
   * @param {number} now
   * @param {import("./connection.js").Frame} frame
   */
  #refresh(now, { size, drawMs }) {
    this.#refreshed = now;
    element("drawing").textContent = `${size.join(" × ")}, drawn in ${drawMs.toFixed(0)} ms`;
    const drafts = this.#drafts;
    if (drafts.length === 0) return;
    const latency = drafts.reduce((sum, draft) => sum + draft.latency, 0) / drafts.length;
    element("latency").textContent = latency.toFixed(0);
    const duration = drafts[drafts.length - 1].at - drafts[0].at;
    if (duration > 0) {
      element("rate").textContent = ((1000 * (drafts.length - 1)) / duration).toFixed(0);
    }
  }
}

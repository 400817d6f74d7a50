// The socket to the viewer, which reconnects by itself. protocol.rs has the same types.

/**
 * @typedef {[number, number]} Pair
 *
 * @typedef {object} Pose The camera and a volume's look: `Shot` in the scene crate.
 * @property {number} azimuth
 * @property {number} elevation
 * @property {?Pair} fittedAt
 * @property {number} zoom
 * @property {number[]} pan
 * @property {?string} mode
 * @property {?string} preset
 * @property {?Pair} window
 * @property {?number} iso
 * @property {number} slice
 *
 * @typedef {object} Facts
 * @property {string} name
 * @property {string} format
 * @property {number} triangles
 * @property {number} lines
 * @property {number} points
 * @property {?number[]} voxels
 * @property {?Pair} range
 *
 * @typedef {{file: Facts, background: number[], home: Pose, homes: Pose[]}} Scene
 * @typedef {{tag: number, size: Pair, moving: boolean, pose: Pose}} Aim
 *
 * @typedef {object} Frame
 * @property {number} number
 * @property {number} tag
 * @property {boolean} lossless
 * @property {Pair} size
 * @property {number} drawMs
 * @property {number} span
 * @property {?Pair} window
 * @property {?number} iso
 * @property {Blob} file
 *
 * @typedef {object} Listener
 * @property {(scene: Scene) => void} greeted
 * @property {(frame: Frame, acknowledge: () => void) => void} received
 * @property {(title: string, detail: string) => void} lost
 */

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 4000;
/** Several of the viewer's heartbeats. */
const SILENCE_MS = 45000;

export class Connection {
  /** @type {?WebSocket} */
  #socket = null;
  #retryMs = FIRST_RETRY_MS;
  #listener;

  /** @param {Listener} listener */
  constructor(listener) {
    this.#listener = listener;
    this.#open();
  }

  /** Whether earlier input has yet to leave. */
  get isBusy() {
    return (this.#socket?.bufferedAmount ?? 0) > 2048;
  }

  /** @param {Aim} aim */
  aim(aim) {
    this.#socket?.send(JSON.stringify({ aim }));
  }

  #open() {
    const socket = new WebSocket(new URL("socket", location.href.replace(/^http/, "ws")));
    socket.binaryType = "arraybuffer";
    let problem = "";
    let watchdog = 0;
    const end = () => {
      clearTimeout(watchdog);
      socket.onclose = socket.onmessage = this.#socket = null;
      socket.close();
      this.#retry(problem);
    };
    socket.onclose = end;
    watchdog = setTimeout(end, SILENCE_MS);
    socket.onmessage = ({ data }) => {
      clearTimeout(watchdog);
      watchdog = setTimeout(end, SILENCE_MS);
      if (data instanceof ArrayBuffer) {
        const frame = parseFrame(data);
        this.#retryMs = FIRST_RETRY_MS;
        this.#listener.received(frame, () => {
          if (this.#socket === socket) socket.send(JSON.stringify({ shown: frame.number }));
        });
        return;
      }
      const message = JSON.parse(data);
      problem = message.problem ?? problem;
      if (message.scene) {
        this.#socket = socket;
        this.#listener.greeted(message.scene);
      }
    };
  }

  /** @param {string} problem What the viewer said before it closed the socket, if anything. */
  async #retry(problem) {
    const detail = problem.replace(/^ ?(?:error|cause|hint): (.)/gm, (_, c) => c.toUpperCase());
    this.#listener.lost("Reconnecting…", detail || "The viewer does not answer.");
    await new Promise((resolve) => setTimeout(resolve, this.#retryMs));
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
    // A socket does not say why it was refused.
    const patience = new AbortController();
    setTimeout(() => patience.abort(), LONGEST_RETRY_MS);
    const asked = fetch("icon.svg", { signal: patience.signal });
    if ((await asked.catch(() => null))?.status === 403) {
      this.#listener.lost("This link has expired", "The viewer was restarted. Open its new link.");
    } else {
      this.#open();
    }
  }
}

/**
 * @param {ArrayBuffer} data
 * @returns {Frame}
 */
function parseFrame(data) {
  const length = new DataView(data).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, length)));
  const type = header.lossless ? "image/png" : "image/jpeg";
  return { ...header, file: new Blob([new Uint8Array(data, 4 + length)], { type }) };
}

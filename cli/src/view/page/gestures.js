// Turns mouse, pen and touch input into movements of the camera.

/**
 * @typedef {import("./connection.js").Pair} Pair
 *
 * @typedef {object} Moves Offsets are in heights of the picture, right and down.
 * @property {(degrees: Pair) => void} orbit
 * @property {(offset: Pair) => void} pan
 * @property {(factor: number, fromMiddle: Pair) => void} zoom
 * @property {() => void} fit
 */

const DEGREES_A_PIXEL = 0.4;
/** By `WheelEvent.deltaMode`: a pixel, a line and a page. */
const WHEEL_PIXELS = [1, 32, 400];

/**
 * @param {HTMLElement} surface
 * @param {Moves} moves
 */
export function listenForGestures(surface, moves) {
  /** @type {Map<number, Pair>} */
  const pointers = new Map();

  /** @type {(offset: number[]) => Pair} */
  const inHeights = ([x, y]) => [x / surface.clientHeight, y / surface.clientHeight];

  /** @type {(x: number, y: number) => Pair} */
  const fromMiddle = (x, y) => {
    const { left, top, width, height } = surface.getBoundingClientRect();
    return inHeights([x - left - width / 2, y - top - height / 2]);
  };

  surface.addEventListener("pointerdown", (event) => {
    if (pointers.size === 2) return;
    surface.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.clientX, event.clientY]);
  });
  for (const type of /** @type {const} */ (["pointerup", "pointercancel"])) {
    surface.addEventListener(type, (event) => pointers.delete(event.pointerId));
  }

  surface.addEventListener("pointermove", (event) => {
    const { pointerId, clientX: x, clientY: y } = event;
    const last = pointers.get(pointerId);
    if (!last || (last[0] === x && last[1] === y)) return;
    pointers.set(pointerId, [x, y]);
    const step = [x - last[0], y - last[1]];
    const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
    if (other) {
      /** @type {(point: Pair) => number} */
      const gap = (point) => Math.max(1, Math.hypot(point[0] - other[0], point[1] - other[1]));
      moves.pan(inHeights(step.map((pixels) => pixels / 2)));
      moves.zoom(gap([x, y]) / gap(last), fromMiddle((x + other[0]) / 2, (y + other[1]) / 2));
    } else if (event.shiftKey || event.buttons > 1) {
      moves.pan(inHeights(step));
    } else {
      moves.orbit([step[0] * DEGREES_A_PIXEL, step[1] * DEGREES_A_PIXEL]);
    }
  });

  /** @param {WheelEvent} event */
  const scrolled = (event) => {
    event.preventDefault();
    // A touchpad reports a pinch as a short scroll with Ctrl held.
    const pixels = event.deltaY * WHEEL_PIXELS[event.deltaMode] * (event.ctrlKey ? 5 : 1);
    const doublings = Math.min(Math.max(-pixels / 400, -1), 1);
    moves.zoom(2 ** doublings, fromMiddle(event.clientX, event.clientY));
  };
  surface.addEventListener("wheel", scrolled, { passive: false });
  surface.addEventListener("dblclick", () => moves.fit());
  surface.addEventListener("contextmenu", (event) => event.preventDefault());
}

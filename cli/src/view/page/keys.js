// Turns keys into movements of the camera, and presses the buttons that name a shortcut.

/** @type {Record<string, import("./connection.js").Pair>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
/** @type {Record<string, number>} */
const ZOOMS = { "+": 1.2, "=": 1.2, "-": 1 / 1.2, _: 1 / 1.2 };
/** @type {Record<string, number>} */
const SLICES = { PageUp: -1, PageDown: 1 };
const ORBIT_DEGREES = 5;
const PAN_HEIGHTS = 0.04;

/**
 * @param {import("./gestures.js").Moves} moves
 * @param {(steps: number) => void} moveSlice
 */
export function listenForKeys(moves, moveSlice) {
  addEventListener("keydown", (event) => {
    const { key, target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || !(target instanceof Element)) return;
    if (target.closest("dialog, select, [type=number]")) return;
    const shortcut = `button[aria-keyshortcuts="${CSS.escape(key.toUpperCase())}"]`;
    const button = document.querySelector(shortcut);
    if (button instanceof HTMLElement) {
      if (!event.repeat) button.click();
    } else if (key in ZOOMS) {
      moves.zoom(ZOOMS[key], [0, 0]);
    } else if (key in SLICES) {
      moveSlice(SLICES[key]);
    } else if (key in ARROWS && !(target instanceof HTMLInputElement)) {
      // Sliders and choices have their own use for arrows.
      const [x, y] = ARROWS[key];
      if (event.shiftKey) moves.pan([x * PAN_HEIGHTS, y * PAN_HEIGHTS]);
      else moves.orbit([x * ORBIT_DEGREES, y * ORBIT_DEGREES]);
    } else {
      return;
    }
    event.preventDefault();
  });
}

// Puts frames on the canvas, and tells how many pixels there is room for.

/** @typedef {import("./connection.js").Frame} Frame */
/** @typedef {import("./connection.js").Pair} Pair */

/** A phone's finer pixels would cost time, and show nothing more. */
const FINEST_PIXEL_RATIO = 2;

export class Screen {
  #canvas;
  /** @type {?{frame: Frame, done: () => void}} */
  #waiting = null;
  #isDecoding = false;
  /** The room's width over its height. */
  #aspect = 1;

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.#canvas = canvas;
  }

  /**
   * Shows a frame, unless a newer one comes before its turn.
   * @param {Frame} frame
   * @param {() => void} done
   */
  async show(frame, done) {
    this.#waiting = { frame, done };
    if (this.#isDecoding) return;
    this.#isDecoding = true;
    while (this.#waiting) {
      const next = this.#waiting;
      this.#waiting = null;
      await this.#draw(next.frame.file).catch(console.error);
      next.done();
    }
    this.#isDecoding = false;
  }

  /** @param {Blob} file */
  async #draw(file) {
    const bitmap = await createImageBitmap(file, { colorSpaceConversion: "none" });
    const { width, height } = bitmap;
    if (this.#canvas.width !== width || this.#canvas.height !== height) {
      Object.assign(this.#canvas, { width, height });
    }
    this.#canvas.getContext("2d")?.drawImage(bitmap, 0, 0);
    bitmap.close();
    this.#checkShape();
  }

  #checkShape() {
    const { width, height, classList } = this.#canvas;
    classList.toggle("misshapen", Math.abs(width / height / this.#aspect - 1) > 0.01);
  }

  /** @param {(size: Pair) => void} resized Called soon, and at each change. */
  watchSize(resized) {
    const observer = new ResizeObserver(([{ contentRect, devicePixelContentBoxSize }]) => {
      const ratio = Math.min(devicePixelRatio, FINEST_PIXEL_RATIO);
      const exact = devicePixelContentBoxSize?.[0];
      // Only the browser knows how it rounds a fractional ratio, and one pixel off blurs them all.
      /** @type {(length: number, pixels?: number) => number} */
      const side = (length, pixels = NaN) =>
        Math.abs(pixels - length * ratio) <= 1 ? pixels : Math.round(length * ratio);
      const { width, height } = contentRect;
      this.#aspect = width / height;
      this.#checkShape();
      resized([side(width, exact?.inlineSize), side(height, exact?.blockSize)]);
    });
    // Moving to another monitor changes the pixels, but not the layout.
    const watch = () => {
      observer.disconnect();
      observer.observe(this.#canvas);
      const query = matchMedia(`(resolution: ${devicePixelRatio}dppx)`);
      query.addEventListener("change", watch, { once: true });
    };
    watch();
  }
}

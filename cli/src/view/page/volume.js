// A volume's controls: its mode, preset, window, surface and slice.

import { clamp } from "./camera.js";
import { drawCompass } from "./compass.js";
import { element } from "./dom.js";

/** @typedef {import("./connection.js").Pose} Pose */
/** @typedef {import("./connection.js").Pair} Pair */

/** In characters that fit a field. */
const WIDEST_NUMBER = 6;

/** A slider and a number that hold one value. */
class Field {
  #row;
  #slider;
  #number;
  #digits;

  /**
   * @param {string} id
   * @param {Pair} limits Of the slider. A typed number may lie beyond them.
   * @param {(value: number) => void} changed
   */
  constructor(id, [least, most], changed) {
    this.#row = element(`${id}-field`);
    this.#slider = element(id, HTMLInputElement);
    this.#number = element(`${id}-value`, HTMLInputElement);
    this.#digits = clamp(Math.ceil(2.5 - Math.log10(most - least)), [0, 100]);
    Object.assign(this.#slider, { min: least, max: most });
    this.#slider.oninput = () => changed(this.#rounded(this.#slider.valueAsNumber));
    this.#number.onchange = () => {
      const value = this.#number.valueAsNumber;
      if (Number.isFinite(value)) changed(value);
      else this.#number.value = this.#number.defaultValue;
    };
  }

  /** @param {number} value */
  #rounded(value) {
    return Number(value.toFixed(this.#digits));
  }

  /**
   * @param {number | undefined} value
   * @param {boolean} applies
   */
  show(value, applies) {
    this.#row.hidden = !applies;
    if (value === undefined) return;
    const rounded = this.#rounded(value);
    const [plain, short] = [String(rounded), rounded.toExponential()];
    const text = plain.length > WIDEST_NUMBER && short.length < plain.length ? short : plain;
    // Otherwise a frame that arrives would wipe out what is being typed.
    if (text !== this.#number.defaultValue) {
      this.#slider.value = this.#number.value = this.#number.defaultValue = text;
    }
    const { min, max, valueAsNumber, style } = this.#slider;
    style.setProperty("--share", String((valueAsNumber - Number(min)) / (Number(max) - Number(min))));
  }
}

export class VolumePanel {
  #director;
  #scene;
  #fields;
  /** @type {Map<?string, ?Pair>} A window means something else in each mode. */
  #windows = new Map();
  /** @type {{window: ?Pair, iso: ?number}} What the viewer chose, where the pose leaves it open. */
  #chosen = { window: null, iso: null };

  /**
   * @param {import("./director.js").Director} director
   * @param {import("./connection.js").Scene} scene
   * @param {Pair} range
   */
  constructor(director, scene, [min, max]) {
    this.#director = director;
    this.#scene = scene;
    const spread = max - min || Math.abs(min) || 1;
    /** @type {(level: number, width: number) => void} */
    const setWindow = (level, width) => {
      const half = (width > 0 ? width : spread / 1000) / 2;
      const [low, high] = [level - half, level + half];
      if (low < high && Number.isFinite(high - low)) this.#change({ window: [low, high] });
    };
    const [level, width] = [() => this.#window()[0] ?? min, () => this.#window()[1] ?? spread];
    this.#fields = {
      level: new Field("level", [min, min + spread], (value) => setWindow(value, width())),
      width: new Field("width", [0, 1.5 * spread], (value) => setWindow(level(), value)),
      iso: new Field("iso", [min, min + spread], (iso) => this.#change({ iso })),
      slice: new Field("slice", [0, 100], (percent) => this.#setSlice(percent / 100)),
    };
    const preset = element("preset", HTMLSelectElement);
    preset.onchange = () => {
      this.#windows = new Map(scene.homes.map((home) => [home.mode, null]));
      this.#change({ preset: preset.value || null, window: null, iso: null });
    };
    element("modes").onchange = ({ target }) => {
      if (target instanceof HTMLInputElement) this.#setMode(target.value);
    };
    const [low, high] = [min, max].map((value) => Number(value.toPrecision(6)));
    element("range").textContent = `Values run from ${low} to ${high}.`;
    element("volume").hidden = false;
    document.body.classList.add("volume");
  }

  /** @param {Partial<Pose>} change */
  #change(change) {
    this.#director.move({ ...this.#director.pose, ...change });
  }

  /** @returns {number[]} The level and the width, once they are known. */
  #window() {
    const ends = this.#director.pose.window ?? this.#chosen.window;
    return ends ? [(ends[0] + ends[1]) / 2, ends[1] - ends[0]] : [];
  }

  /** @param {number} slice */
  #setSlice(slice) {
    this.#change({ slice: clamp(slice, [0, 1]) });
  }

  /** @param {string} mode */
  #setMode(mode) {
    const { pose } = this.#director;
    const home = this.#scene.homes.find((home) => home.mode === mode) ?? this.#scene.home;
    this.#windows.set(pose.mode, pose.window);
    const kept = this.#windows.get(mode);
    // A slice is seen face on, and a solid at an angle.
    const { azimuth, elevation, fittedAt, zoom, pan } = [mode, pose.mode].includes("slice")
      ? home
      : pose;
    const camera = { azimuth, elevation, fittedAt, zoom, pan };
    this.#change({ ...camera, mode, window: kept === undefined ? home.window : kept });
  }

  /** @param {number} steps Each passes one voxel at most. */
  moveSlice(steps) {
    const { mode, slice } = this.#director.pose;
    const gaps = Math.max(2, ...(this.#scene.file.voxels ?? [])) - 1;
    if (mode === "slice") this.#setSlice(slice + steps / gaps);
  }

  forget() {
    this.#windows.clear();
  }

  /** @param {import("./connection.js").Frame} frame One of the current pose. */
  learn({ window, iso }) {
    this.#chosen = { window, iso };
    this.refresh();
  }

  refresh() {
    const { mode, preset, iso, slice } = this.#director.pose;
    for (const choice of element("modes").querySelectorAll("input")) {
      choice.checked = choice.value === mode;
    }
    element("preset", HTMLSelectElement).value = preset ?? "";
    const [level, width] = this.#window();
    this.#fields.level.show(level, mode !== "iso");
    this.#fields.width.show(width, mode !== "iso");
    this.#fields.iso.show(iso ?? this.#chosen.iso ?? undefined, mode === "iso");
    this.#fields.slice.show(100 * slice, mode === "slice");
    drawCompass(this.#director.pose);
  }
}

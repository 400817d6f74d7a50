// Joins the page's parts together.

import { fitted, orbited, panned, zoomed } from "./camera.js";
import { Connection } from "./connection.js";
import { Director } from "./director.js";
import { element } from "./dom.js";
import { listenForGestures } from "./gestures.js";
import { listenForKeys } from "./keys.js";
import { Meter } from "./meter.js";
import { Screen } from "./screen.js";
import { VolumePanel } from "./volume.js";

/** @typedef {import("./connection.js").Frame} Frame */
/** @typedef {import("./connection.js").Scene} Scene */
/** @typedef {Record<string, [string, import("./connection.js").Pair]>} Sides By button. */

/** @type {Sides} */
const MODEL_SIDES = { front: ["Front", [0, 0]], side: ["Side", [90, 0]], top: ["Top", [0, 90]] };
/** @type {Sides} */
const VOLUME_SIDES = {
  front: ["Coronal", [0, 0]],
  side: ["Sagittal", [90, 0]],
  top: ["Axial", [0, -90]],
};

const canvas = element("picture", HTMLCanvasElement);
const screen = new Screen(canvas);
const meter = new Meter();
/** @type {?Director} */
let director = null;
/** @type {?VolumePanel} */
let panel = null;
/** @type {?Frame} */
let shown = null;
/** @type {?Scene} */
let firstScene = null;
let fileName = "";
let isConnected = false;

const connection = new Connection({
  greeted(scene) {
    // After losing its device the viewer reads the file again, which may have changed.
    if (JSON.stringify(scene) !== JSON.stringify((firstScene ??= scene))) return location.reload();
    isConnected = true;
    describe(scene);
    if (director) director.move(director.pose);
    else director = start(scene);
  },
  received(frame, acknowledge) {
    screen.show(frame, () => {
      acknowledge();
      if (isConnected) didShow(frame);
    });
  },
  lost(title, detail) {
    isConnected = false;
    element("notice-title").textContent = title;
    element("notice-detail").textContent = detail;
    element("notice").hidden = false;
    canvas.classList.add("stale");
    meter.setState("offline");
  },
});

/** @param {Scene} scene */
function describe({ file, background: [red, green, blue] }) {
  const counts = /** @type {const} */ (["triangles", "lines", "points"])
    .filter((kind) => file[kind] > 0)
    .map((kind) => `${file[kind].toLocaleString()} ${file[kind] > 1 ? kind : kind.slice(0, -1)}`);
  if (file.voxels) counts.push(`${file.voxels.join(" × ")} voxels`);
  element("summary").textContent = [file.format, ...counts].join(" · ");
  fileName = element("name").textContent = element("name").title = canvas.ariaLabel = file.name;
  document.title = `${file.name} – farpixel`;
  const root = document.documentElement;
  root.style.setProperty("--backdrop", `rgb(${red} ${green} ${blue})`);
  root.classList.toggle("dark", 0.3 * red + 0.6 * green + 0.1 * blue < 128);
}

/**
 * @param {Scene} scene
 * @returns {Director}
 */
function start(scene) {
  const director = new Director(connection, scene.home, () => {
    if (isConnected) meter.setState("draft");
    panel?.refresh();
  });
  panel = scene.file.range && new VolumePanel(director, scene, scene.file.range);
  panel?.refresh();
  screen.watchSize((size) => director.resize(size));

  /** @param {import("./connection.js").Pose} pose */
  const move = (pose) => {
    element("hint").classList.add("learnt");
    director.move(pose);
  };
  const span = () => shown?.span ?? 2;
  /** @type {import("./gestures.js").Moves} */
  const moves = {
    orbit: (degrees) => move(orbited(director.pose, degrees)),
    pan: (offset) => move(panned(director.pose, offset, span())),
    zoom: (factor, at) => move(zoomed(director.pose, factor, at, span())),
    fit: () => move(fitted(director.pose)),
  };
  listenForGestures(canvas, moves);
  listenForKeys(moves, (steps) => panel?.moveSlice(steps));
  for (const type of ["pointerdown", "pointerup", "pointercancel"]) {
    addEventListener(type, () => director.hold(type === "pointerdown"));
  }

  for (const [id, [label, angles]] of Object.entries(panel ? VOLUME_SIDES : MODEL_SIDES)) {
    element(id).textContent = label;
    element(id).onclick = () => move(fitted(director.pose, angles));
  }
  element("fit").onclick = moves.fit;
  element("reset").onclick = () => {
    panel?.forget();
    director.move(scene.home);
  };
  element("save").onclick = () => {
    element("save").ariaBusy = "true";
    saveIfAsked();
  };
  const controls = element("controls", HTMLDialogElement);
  element("help").onclick = () => controls.showModal();
  element("close-controls").onclick = () => controls.close();
  return director;
}

/** @param {Frame} frame */
function didShow(frame) {
  shown = frame;
  document.body.classList.remove("loading");
  element("notice").hidden = true;
  canvas.classList.remove("stale");
  meter.note(frame);
  const isCurrent = director?.isCurrent(frame);
  meter.setState(isCurrent && frame.lossless ? "lossless" : "draft");
  if (isCurrent) panel?.learn(frame);
  saveIfAsked();
}

/** Saves the very PNG that was streamed, so a request waits for the picture to come to rest. */
function saveIfAsked() {
  const button = element("save");
  if (button.ariaBusy !== "true" || !shown?.lossless || !director?.isCurrent(shown)) return;
  button.ariaBusy = "false";
  const link = document.createElement("a");
  link.href = URL.createObjectURL(shown.file);
  link.download = `${fileName.replace(/(?!^)\.[^.]*(\.gz)?$/i, "")}.png`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

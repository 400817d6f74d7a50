// Shows which way a volume's anatomical axes point on the screen.

import { axes } from "./camera.js";

const REACH = 33;
/** Along the right, the top and the front as seen from azimuth 0, where the subject faces us. */
const AXES = [
  { letters: "LR", color: "#f2777a" },
  { letters: "SI", color: "#7aa5ff" },
  { letters: "AP", color: "#6fcf8b" },
];

/**
 * @param {string} name
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
function shape(name, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, String(value));
  made.append(...children);
  return made;
}

/** @param {import("./connection.js").Pose} pose */
export function drawCompass(pose) {
  const { right, up, back } = axes(pose);
  const ends = AXES.flatMap(({ letters, color }, axis) =>
    [1, -1].map((sign, end) => {
      const [x, y] = [REACH * sign * right[axis], -REACH * sign * up[axis]];
      return { letter: letters[end], color, x, y, nearness: sign * back[axis] };
    }),
  );
  ends.sort((a, b) => a.nearness - b.nearness);
  const arms = ends.map(({ letter, color, x, y, nearness }) =>
    shape(
      "g",
      { color, class: nearness < -0.01 ? "behind" : "" },
      shape("line", { x2: x, y2: y }),
      shape("circle", { cx: x, cy: y, r: 8.5 }),
      shape("text", { x, y }, letter),
    ),
  );
  document.getElementById("compass")?.replaceChildren(...arms);
}

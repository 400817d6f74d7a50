// How a pose changes as the camera is moved. Offsets are in heights of the picture, right and down.

/** @typedef {import("./connection.js").Pose} Pose */
/** @typedef {import("./connection.js").Pair} Pair */

const ZOOMS = [0.05, 1000];
const FARTHEST_PAN = 2;

/**
 * @param {number} value
 * @param {number[]} limits
 */
export const clamp = (value, [least, most]) => Math.min(Math.max(value, least), most);

/**
 * The camera's directions, in the coordinates of `pan`.
 * @param {Pose} pose
 */
export function axes({ azimuth, elevation }) {
  const [turn, tilt] = [azimuth, elevation].map((degrees) => (degrees * Math.PI) / 180);
  const { sin, cos } = Math;
  return {
    right: [cos(turn), 0, -sin(turn)],
    up: [-sin(tilt) * sin(turn), cos(tilt), -sin(tilt) * cos(turn)],
    back: [cos(tilt) * sin(turn), sin(tilt), cos(tilt) * cos(turn)],
  };
}

/**
 * Turns the subject to the right and down, by degrees.
 * @param {Pose} pose
 * @param {Pair} degrees
 * @returns {Pose}
 */
export function orbited(pose, [right, down]) {
  const elevation = clamp(pose.elevation + down, [-90, 90]);
  return { ...pose, azimuth: (pose.azimuth - right) % 360, elevation };
}

/**
 * Carries the subject across the picture.
 * @param {Pose} pose
 * @param {Pair} offset
 * @param {number} span As in the last frame.
 * @returns {Pose}
 */
export function panned(pose, [x, y], span) {
  const { right, up } = axes(pose);
  const pan = pose.pan.map((at, axis) => at + ((y * up[axis] - x * right[axis]) * span) / pose.zoom);
  const excess = Math.max(1, Math.hypot(...pan) / FARTHEST_PAN);
  return { ...pose, pan: pan.map((at) => at / excess) };
}

/**
 * Enlarges the subject, and holds still what lies at an offset from the picture's middle.
 * @param {Pose} pose
 * @param {number} factor
 * @param {Pair} offset
 * @param {number} span As in the last frame.
 * @returns {Pose}
 */
export function zoomed(pose, factor, [x, y], span) {
  const zoom = clamp(pose.zoom * factor, ZOOMS);
  return panned({ ...panned(pose, [-x, -y], span), zoom }, [x, y], span);
}

/**
 * Frames the whole subject from these angles, as `farpixel render` does.
 * @param {Pose} pose
 * @param {Pair} angles
 * @returns {Pose}
 */
export function fitted(pose, [azimuth, elevation] = [pose.azimuth, pose.elevation]) {
  return { ...pose, azimuth, elevation, fittedAt: [azimuth, elevation], zoom: 1, pan: [0, 0, 0] };
}

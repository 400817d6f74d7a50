// Holds the pose, and asks for its frames: drafts while it changes, and a lossless one at rest.

/** @typedef {import("./connection.js").Pose} Pose */
/** @typedef {import("./connection.js").Pair} Pair */
/** @typedef {import("./connection.js").Frame} Frame */

const REST_MS = 160;
/** A lossless frame holds up the next draft, and a hand that is still down may move again. */
const REST_WHILE_HELD_MS = 600;

export class Director {
  /** @type {Pose} */
  pose;
  /** @type {Pair} */
  #size = [0, 0];
  #isMoving = false;
  #isHeld = false;
  /** The animation frame that will send the pose, or 0. */
  #queued = 0;
  #restTimer = 0;
  #tag = 0;
  #connection;
  #onChange;

  /**
   * @param {import("./connection.js").Connection} connection
   * @param {Pose} pose
   * @param {() => void} onChange
   */
  constructor(connection, pose, onChange) {
    this.#connection = connection;
    this.pose = pose;
    this.#onChange = onChange;
  }

  /** @param {Pose} pose */
  move(pose) {
    this.pose = pose;
    this.#isMoving = true;
    this.#queue();
    this.#restLater();
    this.#onChange();
  }

  /** @param {Pair} size In the screen's own pixels. */
  resize(size) {
    this.#size = size;
    this.move(this.pose);
  }

  /** @param {boolean} isHeld Whether a button or a finger is down. */
  hold(isHeld) {
    this.#isHeld = isHeld;
    if (this.#isMoving) this.#restLater();
  }

  /**
   * Whether nothing has changed since this frame was asked for.
   * @param {Frame} frame
   */
  isCurrent(frame) {
    return frame.tag === this.#tag && !this.#queued;
  }

  #restLater() {
    clearTimeout(this.#restTimer);
    const rest = () => {
      this.#isMoving = false;
      this.#queue();
    };
    this.#restTimer = setTimeout(rest, this.#isHeld ? REST_WHILE_HELD_MS : REST_MS);
  }

  #queue() {
    this.#queued ||= requestAnimationFrame(() => {
      this.#queued = 0;
      if (this.#connection.isBusy) return this.#queue();
      // The tag is the time in microseconds, so that a frame tells its own latency.
      this.#tag = Math.max(this.#tag + 1, Math.round(performance.now() * 1000));
      const pose = this.pose;
      this.#connection.aim({ tag: this.#tag, size: this.#size, moving: this.#isMoving, pose });
    });
  }
}

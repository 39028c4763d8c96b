// Which part of the world the map shows.

import { boxAround, nearest } from "./mercator.js";

export const TILE = 256;
const [WIDEST, CLOSEST, CLOSEST_FIT] = [1, 19, 16];
/** Room for markers and their names at the edges, in pixels. */
const MARGIN = 60;

export class Viewport {
  x = 0.5;
  y = 0.4;
  zoom = WIDEST;
  width = 0;
  height = 0;

  /** The width of the world in pixels. */
  get scale() {
    return TILE * 2 ** this.zoom;
  }

  /** Pixels from the top left. `anchor` chooses the copy of the world, for a whole figure at once. */
  place({ x, y }, anchor = x) {
    const shift = nearest(anchor, this.x) - anchor;
    return [(x + shift - this.x) * this.scale + this.width / 2, (y - this.y) * this.scale + this.height / 2];
  }

  /** The point of the world at a pixel. */
  pointAt(left, top) {
    return { x: this.x + (left - this.width / 2) / this.scale, y: this.y + (top - this.height / 2) / this.scale };
  }

  overlaps(box) {
    const [left, top] = this.place(box);
    const isNear = (at, side, size) => Math.abs(at - side / 2) <= (side + size * this.scale) / 2 + MARGIN;
    return isNear(left, this.width, box.width) && isNear(top, this.height, box.height);
  }

  showsWell(point) {
    const [left, top] = this.place(point);
    return Math.min(left, top, this.width - left, this.height - top) >= MARGIN / 2;
  }

  pan(right, down) {
    this.x += right / this.scale;
    this.y = Math.max(0, Math.min(1, this.y + down / this.scale));
  }

  /** Keeps the point at the given pixel where it is. */
  zoomBy(steps, left = this.width / 2, top = this.height / 2) {
    this.pan(left - this.width / 2, top - this.height / 2);
    this.zoom = Math.max(WIDEST, Math.min(CLOSEST, this.zoom + steps));
    this.pan(this.width / 2 - left, this.height / 2 - top);
  }

  fit(points) {
    if (points.length === 0) return;
    const box = boxAround(points);
    const room = (side) => Math.max(MARGIN, side - 2 * MARGIN);
    const scale = Math.min(room(this.width) / box.width, room(this.height) / box.height);
    this.zoom = Math.max(WIDEST, Math.min(CLOSEST_FIT, Math.floor(Math.log2(scale / TILE))));
    [this.x, this.y] = [box.x, box.y];
  }
}

// What is drawn on the map.

import { shape } from "./dom.js";
import { boxAround, circle, latitudeOf, longitudeOf, parallelLength, project, projectLine, roundNumber } from "./mercator.js";
import { standingOf } from "./state.js";
import { TILE } from "./viewport.js";
import * as words from "./words.js";

const GRID_PIXELS = 260;
/** The width of the buttons in the top corner, and of a label beside them. */
const CONTROLS_PIXELS = 260;
const LONGEST_LABEL = 28;
/** The same shapes as on the cards. */
const SYMBOLS = { new: "m0-14 13 23h-26z", acknowledged: "m-9 0a9 9 0 1 0 18 0a9 9 0 1 0-18 0", closed: "m-8-8h16v16h-16z" };

const through = (pixels) => `M${pixels.map(([left, top]) => `${left.toFixed(1)} ${top.toFixed(1)}`).join("L")}`;

function label(text, x, y, attributes = {}) {
  const letters = [...text];
  const shown = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL).join("")}…` : text;
  return shape("text", { x, y, ...attributes }, shown);
}

/** The tiles that cover the view, each with a key that stays the same while the map moves. */
export function tilesOf(view, template) {
  const across = 2 ** view.zoom;
  const corner = view.pointAt(0, 0);
  const [left, top] = [Math.round(corner.x * view.scale), Math.round(corner.y * view.scale)];
  const tiles = [];
  for (let row = Math.max(0, Math.floor(top / TILE)); row < across && row * TILE < top + view.height; row++) {
    for (let column = Math.floor(left / TILE); column * TILE < left + view.width; column++) {
      const x = ((column % across) + across) % across;
      const url = template.replaceAll("{z}", view.zoom).replaceAll("{x}", x).replaceAll("{y}", row);
      tiles.push({ key: `${column} ${url}`, url, x: column * TILE - left, y: row * TILE - top });
    }
  }
  return tiles;
}

/** Lines of latitude and longitude, which give the map its bearings without tiles. */
export function grid(view) {
  const group = shape("g", { class: "grid" });
  const [first, last] = [view.pointAt(0, 0), view.pointAt(view.width, view.height)];
  const step = Math.min(30, roundNumber((360 * GRID_PIXELS) / view.scale));
  const decimals = Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));
  const degrees = (value, sides) => `${Math.abs(value).toFixed(decimals)}°${sides[Number(value < 0)]}`;
  for (let n = Math.ceil(longitudeOf(first.x) / step); n * step <= longitudeOf(last.x); n++) {
    const lon = n * step;
    const x = (project(0, lon).x - first.x) * view.scale;
    const text = degrees(lon - 360 * Math.round(lon / 360), "EW");
    group.append(shape("path", { d: `M${x} 0V${view.height}` }));
    if (x < view.width - CONTROLS_PIXELS) group.append(label(text, x + 4, 14));
  }
  const [south, north] = [Math.max(-85, latitudeOf(last.y)), Math.min(85, latitudeOf(first.y))];
  for (let n = Math.ceil(south / step); n * step <= north; n++) {
    const y = (project(n * step, 0).y - first.y) * view.scale;
    group.append(shape("path", { d: `M0 ${y}H${view.width}` }));
    if (y > 34) group.append(label(degrees(n * step, "NS"), 4, y - 4));
  }
  return group;
}

/** An area in the map's own terms, worked out once for each load of the settings. */
export function projectArea({ name, kind, outline }) {
  const rings = outline.type === "circle" ? [circle(outline)] : outline.polygons.flat();
  const start = project(...rings[0][0]).x;
  const lines = rings.map((ring) => projectLine(ring, start));
  const box = boxAround(lines.flat());
  return { name, kind, lines, box, anchor: box.x + Math.round(start - box.x) };
}

export function area(view, { name, kind, lines, box, anchor }) {
  const group = shape("g", { class: `area ${kind}` });
  const rings = lines.map((line) => `${through(line.map((point) => view.place(point, anchor)))}Z`);
  group.append(shape("path", { d: rings.join("") }));
  const [left, top] = view.place(box);
  if (box.width * view.scale > 40) {
    const what = kind === "group" ? "Group area" : "Alert area";
    group.append(label(`${what}: ${name}`, left, top - (box.height * view.scale) / 2 - 6));
  }
  return group;
}

export const trackOf = (alert) => projectLine(alert.track.map(({ lat, lon }) => [lat, lon]));

export function marker(view, alert, isSelected) {
  const track = trackOf(alert);
  const pixels = track.map((point) => view.place(point, track.at(-1).x));
  const [cx, cy] = pixels.at(-1);
  const standing = standingOf(alert);
  const group = shape("g", { class: `marker ${standing}`, "data-id": alert.id });
  const r = ((alert.track.at(-1).accuracy_m ?? 0) * view.scale) / parallelLength(track.at(-1).y);
  if (r > 12) group.append(shape("circle", { class: "accuracy", cx, cy, r }));
  if (pixels.length > 1) group.append(shape("path", { class: "track", d: through(pixels) }));
  if (isSelected) {
    group.append(...pixels.slice(0, -1).map(([cx, cy]) => shape("circle", { class: "fix", cx, cy, r: 3 })));
    group.append(shape("circle", { class: "halo", cx, cy, r: 19 }));
  }
  const side = cx > view.width * 0.7 ? -1 : 1;
  group.append(
    shape("path", { class: "symbol", d: `M${cx} ${cy}${SYMBOLS[standing]}` }),
    label(words.name(alert), cx + side * 24, cy + 5, { "text-anchor": side > 0 ? "start" : "end" }),
  );
  return group;
}

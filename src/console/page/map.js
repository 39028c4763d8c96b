// The map. It keeps every alert in view until the dispatcher moves it.

import { arrange, byId, setText, shape } from "./dom.js";
import { area, grid, marker, projectArea, tilesOf, trackOf } from "./layers.js";
import { parallelLength, project, roundNumber } from "./mercator.js";
import { needsAttention, select, state } from "./state.js";
import { TILE, Viewport } from "./viewport.js";

const SCALE_PIXELS = 140;
const KEY_PIXELS = 80;
const WHEEL_GAP_MS = 200;
/** A press that moves no further than this is a click. */
const CLICK_PIXELS = 4;

const chart = byId("chart");
const view = new Viewport();
let isFollowing = true;
let areas = { source: null, projected: [] };
let tiles = new Map();
let shown = [];
let located = [];
let selectedId = null;
let isDrawDue = false;

export function showMap() {
  const { open, selected, session } = state;
  const inputs = [state.areas, session, selected, ...open.values()];
  if (inputs.length === shown.length && inputs.every((input, index) => input === shown[index])) return;
  shown = inputs;
  if (areas.source !== state.areas) areas = { source: state.areas, projected: state.areas.map(projectArea) };

  const before = new Set(located.map(({ id }) => id));
  const others = [...open.values()].filter(({ id }) => id !== selected?.id);
  // Later markers lie on top.
  others.sort((a, b) => needsAttention(a) - needsAttention(b));
  located = [...others, selected].filter((alert) => alert?.lat !== undefined);
  const isNews = ({ id }) => !before.has(id) || (id === selected?.id && id !== selectedId);
  const isOutOfView = ({ lat, lon }) => !view.showsWell(project(lat, lon));
  if (located.some((alert) => isNews(alert) && isOutOfView(alert))) isFollowing = true;
  const isChanged = located.length !== before.size || located.some(({ id }) => !before.has(id));
  if (isFollowing && (isChanged || located.length === 0 || located.some(isOutOfView))) fit();
  selectedId = selected?.id;
  redraw();
}

function fit() {
  view.fit(located.length > 0 ? located.flatMap(trackOf) : areas.projected.flatMap(({ lines }) => lines.flat()));
}

function redraw() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    draw();
  });
}

function draw() {
  const template = state.session?.tile_url;
  const wanted = template ? tilesOf(view, template) : [];
  tiles = new Map(wanted.map(({ key, url }) => [key, tiles.get(key) ?? newTile(url)]));
  for (const { key, x, y } of wanted) tiles.get(key).setAttribute("transform", `translate(${x} ${y})`);
  arrange(byId("tiles"), [...tiles.values()]);
  const hasNoTiles = [...tiles.values()].every((tile) => tile.hasAttribute("visibility"));

  byId("drawing").replaceChildren(
    ...(hasNoTiles ? [grid(view)] : []),
    ...areas.projected.filter(({ box }) => view.overlaps(box)).map((projected) => area(view, projected)),
    ...located.map((alert) => marker(view, alert, alert.id === selectedId)),
  );

  const metresPerPixel = parallelLength(view.y) / view.scale;
  const metres = roundNumber(metresPerPixel * SCALE_PIXELS);
  setText(byId("scale-text"), metres >= 1000 ? `${metres / 1000} km` : `${metres} m`);
  byId("scale-bar").style.width = `${metres / metresPerPixel}px`;

  const credit = hasNoTiles ? "No map tiles have loaded" : state.session.tile_attribution;
  const notes = [located.length === 0 && "No alert has a position", template && credit];
  setText(byId("map-note"), notes.filter(Boolean).join(" · "));
}

/** Hidden until it has loaded, so that a dead tile server leaves the grid and no broken pictures. */
function newTile(href) {
  const tile = shape("image", { href, width: TILE, height: TILE, visibility: "hidden" });
  tile.addEventListener("load", () => {
    tile.removeAttribute("visibility");
    redraw();
  });
  return tile;
}

function move(change) {
  change();
  isFollowing = false;
  redraw();
}

new ResizeObserver(([{ contentRect }]) => {
  [view.width, view.height] = [contentRect.width, contentRect.height];
  if (isFollowing) fit();
  redraw();
}).observe(byId("map"));

byId("zoom-in").addEventListener("click", () => move(() => view.zoomBy(1)));
byId("zoom-out").addEventListener("click", () => move(() => view.zoomBy(-1)));
byId("fit").addEventListener("click", () => {
  isFollowing = true;
  fit();
  redraw();
});

chart.addEventListener("keydown", (event) => {
  const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  const steps = { "+": 1, "=": 1, "-": -1 }[event.key];
  if (event.ctrlKey || event.altKey || event.metaKey || !(way || steps)) return;
  event.preventDefault();
  move(() => (way ? view.pan(way[0] * KEY_PIXELS, way[1] * KEY_PIXELS) : view.zoomBy(steps)));
});

let wheeledAt = -Infinity;
chart.addEventListener("wheel", (event) => {
  event.preventDefault();
  if (event.timeStamp - wheeledAt < WHEEL_GAP_MS) return;
  wheeledAt = event.timeStamp;
  const { left, top } = chart.getBoundingClientRect();
  move(() => view.zoomBy(-Math.sign(event.deltaY), event.clientX - left, event.clientY - top));
}, { passive: false });

chart.addEventListener("pointerdown", (press) => {
  if (!press.isPrimary || press.button !== 0) return;
  const pressed = located.find(({ id }) => id === press.target.closest(".marker")?.dataset.id);
  let last = press;
  chart.setPointerCapture(press.pointerId);
  chart.onpointermove = (event) => {
    const [right, down] = [last.clientX - event.clientX, last.clientY - event.clientY];
    if (!event.isPrimary || (last === press && Math.hypot(right, down) <= CLICK_PIXELS)) return;
    last = event;
    move(() => view.pan(right, down));
  };
  chart.onlostpointercapture = () => {
    chart.onpointermove = null;
    if (pressed && last === press) select(pressed);
  };
});

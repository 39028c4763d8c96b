// Web Mercator, in which the world is a unit square that repeats to the east and west.

const EQUATOR_M = 40_075_016.686;
const FARTHEST_LATITUDE = 85.0511;
const CIRCLE_CORNERS = 90;
const RADIANS = Math.PI / 180;

export function project(lat, lon) {
  const clamped = Math.max(-FARTHEST_LATITUDE, Math.min(FARTHEST_LATITUDE, lat));
  return { x: lon / 360 + 0.5, y: 0.5 - Math.asinh(Math.tan(clamped * RADIANS)) / (2 * Math.PI) };
}

export const latitudeOf = (y) => Math.atan(Math.sinh((0.5 - y) * 2 * Math.PI)) / RADIANS;
export const longitudeOf = (x) => (x - 0.5) * 360;

/** The length of the world's width at this height, in metres. */
export const parallelLength = (y) => EQUATOR_M * Math.cos(latitudeOf(y) * RADIANS);

/** The copy of `x` that is nearest to `other`. */
export const nearest = (x, other) => x + Math.round(other - x);

/** Projects `[lat, lon]` pairs so that each step goes the short way, across the date line too. */
export function projectLine(positions, startNear = 0.5) {
  let previous = startNear;
  return positions.map(([lat, lon]) => {
    const { x, y } = project(lat, lon);
    previous = nearest(x, previous);
    return { x: previous, y };
  });
}

/** `[lat, lon]` pairs round a circle on the globe, which a large one is not on the map. */
export function circle({ lat, lon, radius_m }) {
  const [reach, centre] = [(2 * Math.PI * radius_m) / EQUATOR_M, lat * RADIANS];
  return Array.from({ length: CIRCLE_CORNERS }, (_, index) => {
    const bearing = (2 * Math.PI * index) / CIRCLE_CORNERS;
    const sine = Math.sin(centre) * Math.cos(reach) + Math.cos(centre) * Math.sin(reach) * Math.cos(bearing);
    const east = Math.atan2(Math.sin(bearing) * Math.sin(reach) * Math.cos(centre), Math.cos(reach) - Math.sin(centre) * sine);
    return [Math.asin(sine) / RADIANS, lon + east / RADIANS];
  });
}

/** The centre and size of the smallest box round the points: it leaves out the widest gap. */
export function boxAround(points) {
  const xs = Float64Array.from(points, ({ x }) => x - Math.floor(x)).sort();
  const ys = Float64Array.from(points, ({ y }) => y).sort();
  let [west, gap] = [xs[0], xs[0] + 1 - xs.at(-1)];
  for (let index = 1; index < xs.length; index++) {
    if (xs[index] - xs[index - 1] > gap) [west, gap] = [xs[index], xs[index] - xs[index - 1]];
  }
  const [width, height] = [Math.max(0, 1 - gap), ys.at(-1) - ys[0]];
  return { x: west + width / 2, y: ys[0] + height / 2, width, height };
}

/** The largest of 1, 2, 5, 10, 20... that is no more than `limit`. */
export function roundNumber(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((digit) => digit * power <= limit) ?? 1);
}

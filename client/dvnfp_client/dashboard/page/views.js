// Two ways to lay out a constellation in pixels. Each gives a place's point, and the path between two places.

const RADIANS = Math.PI / 180;

export function gridView(places, width) {
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => {
    const values = places.map((place) => place[axis]);
    return [Math.min(...values), Math.max(...values)];
  });
  const across = Math.min(260, width / (right - left + 1));
  const down = Math.min(Math.max(across, 28) * 1.25, Math.max(44, 440 / (bottom - top + 1)));
  const point = ([x, y]) => [width / 2 + (x - (left + right) / 2) * across, (y - top + 0.5) * down];
  const radius = Math.max(5, Math.min(27, 0.3 * Math.min(across, down)));

  function path(from, to) {
    const [[x1, y1], [x2, y2]] = [point(from), point(to)];
    // A link that closes a ring bends round the satellites in between.
    const spans = (axis) => from[1 - axis] === to[1 - axis] && Math.abs(from[axis] - to[axis]) > 1;
    const bend = Math.min(2.4 * radius, 0.58 * (spans(0) ? down : across));
    const [dx, dy] = [spans(1) ? -bend : 0, spans(0) ? -bend : 0];
    const control = (share) => `${x1 + (x2 - x1) * share + dx},${y1 + (y2 - y1) * share + dy}`;
    return `M${x1},${y1}C${control(0.08)} ${control(0.92)} ${x2},${y2}`;
  }
  return { height: (bottom - top + 1) * down, radius, point, path };
}

export function mapView(count, width, { zoom, centre }) {
  const scale = (zoom * width) / 360;
  const point = ([lon, lat]) => [width / 2 + (lon - centre[0]) * scale, width / 4 + (centre[1] - lat) * scale];
  const vector = ([lon, lat]) => [
    Math.cos(lat * RADIANS) * Math.cos(lon * RADIANS),
    Math.cos(lat * RADIANS) * Math.sin(lon * RADIANS),
    Math.sin(lat * RADIANS),
  ];

  // The ground beneath the link. One that crosses the map's edge is drawn on both sides.
  function path(from, to) {
    const [a, b] = [vector(from), vector(to)];
    const track = [];
    for (let step = 0, lon = from[0]; step <= 12; step++) {
      const [x, y, z] = a.map((value, axis) => value + ((b[axis] - value) * step) / 12);
      lon += ((Math.atan2(y, x) / RADIANS - lon + 900) % 360) - 180;
      track.push([lon, Math.atan2(z, Math.hypot(x, y)) / RADIANS]);
    }
    const shifts = [0, -360 * Math.round(track.at(-1)[0] / 360)];
    return [...new Set(shifts)].map((by) => `M${track.map(([lon, lat]) => point([lon + by, lat])).join("L")}`).join("");
  }
  return { height: width / 2, radius: Math.max(3.5, Math.min(8, (zoom * width) / 15 / Math.sqrt(count))), point, path };
}

// The chosen strokes in cells that follow the zoom: their density, or the mean height at their midpoints.

const CELL_SIZES_DEG = [0.1, 0.25, 0.5, 1, 2, 3, 5, 10];
const LEAST_CELL_PX = 9;
const DENSITY_COLOURS = ["#33285e", "#a8327d", "#f2634f", "#fdc350", "#ffffe0"];

// Returns the cells that hold any "source" or "midpoint". An ambiguous row counts half at each of its places.
function cellsOf(pen, places, clock, kind, thinned) {
  const degreePx = pen.pixel([0, 1]).x - pen.pixel([0, 0]).x;
  const sizeDeg = CELL_SIZES_DEG.find((size) => size * degreePx >= LEAST_CELL_PX) ?? 15;
  const cells = new Map();
  const { height_km: heights, faint } = places.table;
  clock.each((row) => {
    const sides = places.sides(row);
    // A height needs a sure midpoint, and a faint stroke's is only a copy of its storm's.
    if (kind === "midpoint" && (sides > 1 || faint[row] || Number.isNaN(heights[row]))) return;
    for (let side = 0; side < sides; side++) {
      const [north, east] = places[kind](row, side).map((value) => Math.floor(value / sizeDeg));
      const key = north * 2e4 + east;
      if (Number.isNaN(key)) continue;
      if (!cells.has(key)) cells.set(key, { south: north * sizeDeg, west: east * sizeDeg, sizeDeg, kind, count: 0, heightKm: 0 });
      const cell = cells.get(key);
      cell.count += thinned / sides;
      cell.heightKm += ((heights[row] - cell.heightKm) * thinned) / cell.count;
    }
  });
  return [...cells.values()];
}

function drawCells(pen, cells, scale, value) {
  const colour = palette(scale.colours);
  for (const cell of cells) {
    const [low, high] = [0, cell.sizeDeg].map((step) => pen.pixel([cell.south + step, cell.west + step]).round());
    const share = (value(cell) - scale.low) / (scale.high - scale.low);
    Object.assign(pen.context, { fillStyle: colour(share), globalAlpha: 0.75 });
    pen.context.fillRect(low.x, high.y, high.x - low.x, low.y - high.y);
  }
}

// By area, because cells shrink toward the poles.
function densityPower({ count, south, sizeDeg }) {
  return Math.log10((1e4 * count) / ((sizeDeg * RAD * EARTH.meanRadiusKm) ** 2 * Math.cos(Math.min(south + sizeDeg / 2, 89.9) * RAD)));
}

function densityScale(cells) {
  const powers = cells.length ? cells.map(densityPower) : [0];
  const low = powers.reduce((a, b) => Math.min(a, b));
  const high = Math.max(powers.reduce((a, b) => Math.max(a, b)), low + 1);
  const ticks = [low, (low + high) / 2, high].map((power) => spaced(+(10 ** power).toPrecision(2)));
  return { title: "Strokes in 10 000 km²", colours: DENSITY_COLOURS, low, high, ticks };
}

// Single strokes, with their paths, error regions, midpoints and range rings.

const MOST_CURVES = 400; // Paths and regions are drawn for so many of the newest strokes in view.
const MOST_RINGS = 150; // More would merge into one blot.
const PATH_COLOUR = "#b8c7d6";

// A table's places. Side 0 is a row's own azimuth, and side 1 the opposite one of an ambiguous row.
class Places {
  constructor(map, table) {
    Object.assign(this, { map, table, pixels: {} });
  }

  station(row) {
    return [this.table.station_latitude[row], this.table.station_longitude[row]];
  }

  sides(row) {
    if (Number.isNaN(this.table.source_latitude[row])) return 0;
    return this.table.azimuth_ambiguous[row] === 1 && !Number.isNaN(this.table.station_latitude[row]) ? 2 : 1;
  }

  bearing(row, side, share = 1) {
    return [this.station(row), this.table.azimuth_deg[row] + 180 * side, share * this.table.distance_km[row]];
  }

  source(row, side) {
    return side ? destination(...this.bearing(row, side)) : [this.table.source_latitude[row], this.table.source_longitude[row]];
  }

  midpoint(row, side) {
    return destination(...this.bearing(row, side, 0.5));
  }

  // Returns every "source" or "midpoint" in pixels at zoom 0: x and y for each side, and NaN for none.
  projected(kind) {
    if (this.pixels[kind]) return this.pixels[kind];
    const pixels = new Float64Array(4 * this.table.count).fill(NaN);
    for (let row = 0; row < this.table.count; row++) {
      for (let side = 0; side < this.sides(row); side++) {
        const [lat, lng] = this[kind](row, side);
        const { x, y } = this.map.options.crs.latLngToPoint({ lat, lng }, 0);
        pixels.set([x, y], 4 * row + 2 * side);
      }
    }
    return (this.pixels[kind] = pixels);
  }

  drawPath(pen, row, side, colour, alpha) {
    pen.context.setLineDash(this.sides(row) > 1 ? [4, 4] : []);
    pen.line(geodesic(...this.bearing(row, side)), colour, 1, alpha);
    pen.context.setLineDash([]);
  }

  // Returns the outline of a place's error region, which is empty without sigmas.
  region(row, side, sigmas) {
    const reach = [this.table.azimuth_sigma_deg[row], this.table.distance_sigma_km[row]].map((sigma) => sigmas * sigma);
    return reach[0] > 0 && reach[1] > 0 ? polarEllipse(...this.bearing(row, side), ...reach) : [];
  }

  drawRing(pen, row, colour, width, alpha) {
    pen.line(ring(this.station(row), this.table.distance_km[row]), colour, width, alpha);
  }

  // Returns how far a ring passes from a layer pixel.
  ringGapPx(row, point) {
    const [station, at] = [this.station(row), this.map.layerPointToLatLng(point)];
    const [from, to, turn] = [station[0] * RAD, at.lat * RAD, (at.lng - station[1]) * RAD];
    const azimuth = Math.atan2(Math.sin(turn), Math.cos(from) * Math.tan(to) - Math.sin(from) * Math.cos(turn));
    return this.map.latLngToLayerPoint(destination(station, azimuth / RAD, this.table.distance_km[row])).distanceTo(point);
  }
}

// Returns the chosen rows' marks in view, newest first. One that a newer mark would hide is left out.
function marksInView(pen, places, clock, kind, cellPx) {
  const { box, scale, origin } = pen;
  const pixels = places.projected(kind);
  const columns = Math.ceil((box.max.x - box.min.x) / cellPx);
  const taken = new Uint8Array(columns * Math.ceil((box.max.y - box.min.y) / cellPx));
  const marks = [];
  clock.each((row) => {
    for (let side = 0; side < 2; side++) {
      const x = pixels[4 * row + 2 * side] * scale - origin.x;
      const y = pixels[4 * row + 2 * side + 1] * scale - origin.y;
      if (!pen.holds(x, y)) continue;
      const cell = Math.floor((y - box.min.y) / cellPx) * columns + Math.floor((x - box.min.x) / cellPx);
      if (!taken[cell]) marks.push({ row, side, x, y, kind });
      taken[cell] = 1;
    }
  });
  return marks;
}

// The more marks there are, the smaller, so that they hide less of one another.
const markRadius = (count) => (count < 600 ? 4 : count < 3000 ? 3 : count < 12000 ? 2.2 : 1.4);
const curveAlpha = (count) => Math.min(4 / Math.sqrt(count + 1), 0.7);

// A stroke that may as well lie at another place is hollow, and a faint one is small.
function drawStrokes(pen, places, clock, marks, radius) {
  const { context } = pen;
  Object.assign(context, { globalAlpha: 1, lineWidth: radius / 3 });
  for (let at = marks.length - 1; at >= 0; at--) {
    const { row, x, y } = marks[at];
    const size = radius * (places.table.faint[row] ? 0.65 : 1);
    const hollow = places.table.azimuth_ambiguous[row] === 1;
    context.fillStyle = clock.colour(row);
    if (radius < 2) {
      context.fillRect(x - size, y - size, 2 * size, 2 * size);
      continue;
    }
    pen.disc(x, y, size);
    if (!hollow) context.fill();
    context.strokeStyle = hollow ? context.fillStyle : `${SEA}99`;
    if (hollow || radius >= 3) context.stroke();
  }
}

// They are filled as one, so that no number of them can hide the land. An outline round a pole does not close.
function drawRegions(pen, outlines, colours, alpha) {
  pen.context.beginPath();
  outlines.filter((outline) => Math.abs(outline[0]?.[1] - outline.at(-1)?.[1]) < 180).forEach(pen.follow);
  Object.assign(pen.context, { fillStyle: colours.length > 2 ? AGE_COLOURS[3] : colours[0], globalAlpha: 0.1 }).fill();
  outlines.forEach((outline, at) => pen.line(outline, colours[at], 0.8, alpha));
}

function drawMidpoints(pen, places, marks, scale) {
  const { context } = pen;
  const [colour, size] = [palette(scale.colours), 0.9 * markRadius(marks.length)];
  Object.assign(context, { globalAlpha: 1, lineWidth: 0.8, strokeStyle: LIGHT });
  for (let at = marks.length - 1; at >= 0; at--) {
    const { row, x, y } = marks[at];
    context.fillStyle = colour((places.table.height_km[row] - scale.low) / (scale.high - scale.low));
    context.fillRect(x - size, y - size, 2 * size, 2 * size);
    if (size > 2) context.strokeRect(x - size, y - size, 2 * size, 2 * size);
  }
}

// Rings that nearly coincide are drawn as the newest of them, the bolder the more they are. Returns those rows.
function drawRings(pen, places, clock) {
  const { table } = places;
  let groups;
  for (let stepKm = 5; !groups || groups.size > MOST_RINGS; stepKm *= 2) {
    groups = new Map();
    const step = (km) => Math.round(km / stepKm);
    clock.each((row) => {
      if (places.sides(row) || groups.size > MOST_RINGS) return;
      const key = (step(111 * table.station_latitude[row]) * 2e4 + step(111 * table.station_longitude[row])) * 5e3 + step(table.distance_km[row]);
      if (!groups.has(key)) groups.set(key, { row, count: 0 });
      groups.get(key).count++;
    });
  }
  const drawn = [...groups.values()];
  const most = Math.max(...drawn.map(({ count }) => count));
  for (const { row, count } of [...drawn].reverse()) places.drawRing(pen, row, clock.colour(row), 1.4, 0.1 + 0.8 * (count / most) * Math.min(2 * curveAlpha(drawn.length), 1));
  return drawn.map(({ row }) => row);
}

// A catalogue on the map: which of its layers are drawn, and what a click on them finds.

const REACH_PX = 14; // How near a finger must come to a mark.
const FEW_STROKES = 400; // Up to here, paths and error regions are on at first.

function drawCatalogue(map, scene, switches, onScales) {
  const { tweeks } = scene;
  const [places, storms] = [tweeks.rows, tweeks.storms].map((table) => new Places(map, unpackTable(table)));
  const clock = new Clock(places.table.time_us, !tweeks.ofHeights);
  const rows = range(places.table.count);
  const anyPlaced = rows.some((row) => places.sides(row));
  const anyRing = rows.some((row) => !places.sides(row));
  const anyStorm = storms.table.count > 0;
  const few = rows.length <= FEW_STROKES && !anyStorm;
  const drawn = { marks: [], rings: [], cells: [], badges: [] };
  let picked = null;

  const offer = (wanted, name, style, shown, view) => (wanted ? switches.add(name, style, shown, redraw, view) : { checked: shown && view });
  const hasCells = anyPlaced && !tweeks.ofHeights;
  const on = {
    strokes: offer(anyPlaced, "Strokes", { shape: "circle", fillColor: AGE_COLOURS[3] }, !tweeks.ofHeights || few, hasCells),
    density: offer(hasCells, "Density", { shape: "area", fillColor: DENSITY_COLOURS[2] }, false, true),
    heights: offer(hasCells, "Mean height", { shape: "area", fillColor: tweeks.heightScale.colours[5] }, false, true),
    storms: offer(anyStorm, "Storms", { shape: "circle", fillColor: AGE_COLOURS[4], color: `${AGE_COLOURS[4]}55`, weight: 5 }, !tweeks.ofHeights),
    rings: offer(anyRing, "Range rings", { shape: "line", color: AGE_COLOURS[3] }, true),
    regions: offer(anyPlaced, "95 % error regions", { shape: "area", color: AGE_COLOURS[3], fillOpacity: 0 }, few),
    paths: offer(anyPlaced, "Paths", { shape: "line", color: PATH_COLOUR }, few),
    midpoints: offer(anyPlaced, "Midpoints", { shape: "area", color: LIGHT, fillColor: tweeks.heightScale.colours[5] }, tweeks.ofHeights),
  };
  const cellKind = () => (on.density.checked ? "source" : on.heights.checked ? "midpoint" : null);
  const showsBadges = () => on.storms.checked && map.getZoom() < SINGLE_STROKE_ZOOM;

  function paintCells(pen, kind) {
    drawn.cells = cellsOf(pen, places, clock, kind, tweeks.thinned);
    const scale = kind === "source" ? densityScale(drawn.cells) : tweeks.heightScale;
    drawCells(pen, drawn.cells, scale, kind === "source" ? densityPower : (cell) => cell.heightKm);
    onScales([scale]);
  }

  function paintCurves(pen) {
    const curved = on.paths.checked || on.regions.checked ? marksInView(pen, places, clock, "source", 2).slice(0, MOST_CURVES).reverse() : [];
    const alpha = curveAlpha(curved.length);
    if (on.rings.checked) drawn.rings = drawRings(pen, places, clock);
    if (on.paths.checked) curved.forEach(({ row, side }) => places.drawPath(pen, row, side, PATH_COLOUR, 0.7 * alpha));
    if (on.regions.checked) {
      const outlines = curved.map(({ row, side }) => places.region(row, side, tweeks.regionSigmas));
      drawRegions(pen, outlines, curved.map(({ row }) => clock.colour(row)), 0.8 * alpha);
    }
  }

  function paintStrokes(pen) {
    drawn.marks = on.strokes.checked ? marksInView(pen, places, clock, "source", 2) : [];
    drawStrokes(pen, places, clock, drawn.marks, markRadius(drawn.marks.length * (showsBadges() ? 8 : 1)));
    const scales = clock.runs && (on.strokes.checked || on.rings.checked) ? [clock.scale()] : [];
    if (!on.midpoints.checked) return tweeks.ofHeights ? [tweeks.heightScale] : scales;
    const midpoints = marksInView(pen, places, clock, "midpoint", 3);
    drawMidpoints(pen, places, midpoints, tweeks.heightScale);
    drawn.marks = [...midpoints, ...drawn.marks];
    return [...scales, tweeks.heightScale];
  }

  function paintTop(pen) {
    for (let side = 0; side < (picked?.places.sides(picked.row) ?? 0); side++) {
      picked.places.drawPath(pen, picked.row, side, "#fff", 0.9);
      drawRegions(pen, [picked.places.region(picked.row, side, tweeks.regionSigmas)], ["#fff"], 0.9);
    }
    if (picked && !picked.places.sides(picked.row)) picked.places.drawRing(pen, picked.row, "#fff", 1.5, 0.9);
    drawn.badges = [];
    if (!on.storms.checked || cellKind()) return;
    const badges = stormBadges(pen, places, storms, clock, tweeks.thinned);
    const names = drawStormNames(pen, storms, [...(showsBadges() ? [] : badges), ...(anyRing ? ringNames(pen, places, storms, clock) : [])]);
    const merged = showsBadges() ? mergedBadges(badges) : [];
    drawBadges(pen, storms, clock, merged);
    drawn.badges = [...merged, ...names];
  }

  const sheets = [
    new Sheet("cells", (pen) => {
      Object.assign(drawn, { rings: [], cells: [] });
      if (cellKind()) paintCells(pen, cellKind());
      else paintCurves(pen);
    }),
    new Sheet("strokes", (pen) => {
      drawn.marks = [];
      if (!cellKind()) onScales(paintStrokes(pen));
    }),
    new Sheet("storms", paintTop),
  ];

  // Cells are shown alone, so that nothing can lie over them.
  function redraw() {
    for (const input of [on.storms, on.rings, on.regions, on.paths, on.midpoints]) input.disabled = Boolean(cellKind());
    sheets.forEach((sheet) => sheet.redraw());
  }

  function pick(table, row, place, box) {
    openPopup(map, place, box);
    picked = { places: table, row };
    sheets.at(-1).redraw();
  }

  function clickBadge(badge) {
    const at = ({ x, y }) => map.layerPointToLatLng([x, y]);
    const closer = Math.min(map.getZoom() + 2, SINGLE_STROKE_ZOOM);
    if (badge.others.length) return map.setView(at(badge), closer);
    const [box, place] = [factsBox(scene.popups[storms.table.popup[badge.storm]]), at(badge)];
    if (!badge.widthPx) element("button", box, "Show its strokes").onclick = () => map.closePopup().setView(place, 7);
    pick(storms, badge.storm, place, box);
  }

  function nearest(items, gapPx) {
    let [best, least] = [undefined, REACH_PX];
    for (const item of items) if (gapPx(item) < least) [best, least] = [item, gapPx(item)];
    return best;
  }

  // Returns what a click here would do, if anything.
  function actionAt({ layerPoint: point, latlng }) {
    const gap = ({ x, y }) => Math.hypot(x - point.x, y - point.y);
    const onName = ({ x, y, widthPx }) => Math.abs(x - point.x) < widthPx / 2 && Math.abs(y - point.y) < 10;
    const badge = drawn.badges.find((each) => (each.widthPx ? onName(each) : gap(each) < badgeRadius(each.count) + 5));
    if (badge) return () => clickBadge(badge);
    const mark = nearest(drawn.marks, gap);
    if (mark) return () => pick(places, mark.row, places[mark.kind](mark.row, mark.side), strokeBox(tweeks, places, storms, mark.row));
    const ringed = nearest(drawn.rings, (row) => places.ringGapPx(row, point));
    if (ringed !== undefined) return () => pick(places, ringed, latlng, strokeBox(tweeks, places, storms, ringed));
    const within = (value, low, size) => value >= low && value < low + size;
    const cell = drawn.cells.find(({ south, west, sizeDeg }) => within(latlng.lat, south, sizeDeg) && within(latlng.lng, west, sizeDeg));
    return cell && (() => openPopup(map, latlng, cellBox(cell)));
  }

  map.on("popupclose", () => {
    picked = null;
    sheets.at(-1).redraw();
  });
  return { clock, sheets, redraw, actionAt };
}

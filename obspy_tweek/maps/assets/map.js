// Draws a scene (see map_scene.py) into folium's layer groups. Words are only ever set as text, never as HTML.
function drawTweeks(map, landGroup, groups, switches, scene, land) {
  const CORNERS = {
    diamond: [[0, -1], [0.8, 0], [0, 1], [-0.8, 0]],
    triangle: [[0, -1], [0.9, 0.6], [-0.9, 0.6]],
  };
  const LAND = { color: "#b4bcc0", weight: 0.7, fillColor: "#f7f5ef", fillOpacity: 1 };
  const NARROW_PX = 700; // On a narrower page the switches fold away.
  const GRID_STEPS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60];
  const GRID_GAP_PX = 70; // Room for a label between two meridians.

  // A circle marker with corners, so that shape tells the layers apart as well as colour.
  const Cornered = L.CircleMarker.extend({
    _updatePath() {
      this._parts = [CORNERS[this.options.shape].map(([x, y]) => this._point.add([x * this._radius, y * this._radius]))];
      this._renderer._updatePoly(this, true);
    },
  });

  function element(tag, parent, text = "", className = "") {
    const made = L.DomUtil.create(tag, className, parent);
    made.textContent = text;
    return made;
  }

  function popup([heading, ...facts]) {
    const box = element("div", null, "", "tweek-popup");
    element("strong", box, heading);
    const table = element("table", box);
    for (let at = 0; at < facts.length; at += 2) {
      const row = element("tr", table);
      element("th", row, facts[at]);
      element("td", row, facts[at + 1]);
    }
    return box;
  }

  function styleOf(layer, index) {
    const style = { fillOpacity: 1, shape: layer.shape, interactive: layer.popups.length > 0, ...layer.style };
    if (layer.fills.length) style[layer.shape === "line" ? "color" : "fillColor"] = layer.fills[index];
    return style;
  }

  function shapeOf(place, style) {
    if (style.shape === "line") return L.polyline(place, { smoothFactor: 0.2, ...style });
    // Leaflet's smoothing would open gaps between neighbouring areas.
    if (style.shape === "area") return L.polygon(place, { smoothFactor: 0, ...style });
    return style.shape === "circle" ? L.circleMarker(place, style) : new Cornered(place, style);
  }

  function symbol(style) {
    const corners = CORNERS[style.shape]?.map(([x, y]) => [12 + 7 * x, 8 + 7 * y]).join(" ");
    const outlines = { line: "M1,8H23", area: "M3,3H21V13H3Z", circle: "M7,8a5,5 0 1,0 10,0a5,5 0 1,0 -10,0" };
    const svg = L.SVG.create("svg");
    const path = svg.appendChild(L.SVG.create("path"));
    svg.setAttribute("class", "tweek-symbol");
    Object.entries({
      d: outlines[style.shape] ?? `M${corners}Z`,
      fill: style.fillColor ?? style.color,
      "fill-opacity": Math.max(style.fillOpacity, 0.15),
      stroke: style.color ?? "none",
      "stroke-width": Math.max(style.weight ?? 1, 1),
      "stroke-dasharray": style.dashArray ?? "none",
    }).forEach(([name, value]) => path.setAttribute(name, value));
    return svg;
  }

  function card(position) {
    const control = L.control({ position });
    control.onAdd = () => element("div", null, "", "tweek-card");
    return control.addTo(map).getContainer();
  }

  function drawLand() {
    map.createPane("land").style.zIndex = 150; // Under the online tiles.
    for (const turn of [-360, 0, 360]) {
      const outlines = land.coordinates.map((rings) => rings.map((ring) => ring.map(([x, y]) => [y, x + turn])));
      const options = { ...LAND, pane: "land", interactive: false };
      L.polygon(outlines, { ...options, stroke: false }).addTo(landGroup);
      // The coast leaves out the edges along which the land is cut at the antimeridian.
      const coasts = outlines.flat().flatMap((ring) => {
        const runs = [[]];
        ring.forEach((point, at) => {
          const onCut = (corner) => Math.abs(corner[1] - turn) > 179.98;
          if (at && onCut(point) && onCut(ring[at - 1])) runs.push([]);
          runs.at(-1).push(point);
        });
        return runs;
      });
      L.polyline(coasts, { ...options, fill: false }).addTo(landGroup);
    }
    map.attributionControl.addAttribution("Land: Natural Earth");
  }

  function degrees(value, sides) {
    const turned = +(((value + 900) % 360) - 180).toFixed(2);
    return `${Math.abs(turned)}°${turned % 180 ? " " + sides[+(turned < 0)] : ""}`;
  }

  // The grid follows the view, with its labels along the left and lower edges.
  function drawGraticule() {
    const grid = L.polyline([], { pane: "land", interactive: false, color: "#66737f", weight: 0.5, opacity: 0.3 }).addTo(landGroup);
    const labels = map.createPane("grid");
    const pixel = (y, x) => map.latLngToContainerPoint([y, x]);

    function label(text, x, y, side) {
      const made = element("span", labels, text, `tweek-degrees ${side}`);
      const at = map.containerPointToLayerPoint([x, y]);
      Object.assign(made.style, { left: `${at.x}px`, top: `${at.y}px` });
      const box = made.getBoundingClientRect();
      const view = map.getContainer().getBoundingClientRect();
      const covers = (other) => other.left < box.right && box.left < other.right && other.top < box.bottom && box.top < other.bottom;
      const others = [...map.getContainer().querySelectorAll(".leaflet-control, .tweek-degrees")].filter((other) => other !== made);
      const cut = box.left < view.left || box.right > view.right || box.top < view.top || box.bottom > view.bottom;
      if (cut || others.some((other) => covers(other.getBoundingClientRect()))) made.remove();
    }

    function redraw() {
      const view = map.getBounds();
      const degreePx = (pixel(0, 180).x - pixel(0, 0).x) / 180;
      const step = GRID_STEPS.find((each) => each * degreePx >= GRID_GAP_PX) ?? 90;
      const limit = map.options.crs.projection.MAX_LATITUDE ?? 90;
      const multiples = (low, high) =>
        Array.from({ length: Math.floor(high / step) - Math.ceil(low / step) + 1 }, (_, at) => (Math.ceil(low / step) + at) * step);
      const within = (box) => [
        multiples(Math.max(box.getSouth(), -limit), Math.min(box.getNorth(), limit)),
        multiples(Math.max(box.getWest(), -540), Math.min(box.getEast(), 540)),
      ];
      const [parallels, meridians] = within(view.pad(1)); // Wider than the view, which may be dragged.
      grid.setLatLngs([...parallels.map((y) => [[y, -540], [y, 540]]), ...meridians.map((x) => [[-90, x], [90, x]])]);
      labels.replaceChildren();
      if (!map.hasLayer(landGroup)) return;
      const [ys, xs] = within(view);
      const bottom = Math.min(map.getSize().y, pixel(-90, 0).y + 18);
      xs.forEach((x) => label(degrees(x, "EW"), pixel(0, x).x, bottom, "below"));
      ys.forEach((y) => label(degrees(y, "NS"), 0, pixel(y, 0).y, "beside"));
    }

    map.on("zoomstart", () => labels.replaceChildren());
    map.on("moveend resize overlayadd overlayremove", redraw);
    redraw();
  }

  function drawLayer(layer, group) {
    layer.places.forEach((place, index) => {
      const shape = shapeOf(place, styleOf(layer, index)).addTo(group);
      if (layer.popups.length) shape.bindPopup(() => popup(scene.popups[layer.popups[index]]), { minWidth: 270, maxWidth: 380 });
    });
  }

  // The switches double as the legend. Leaflet writes them afresh whenever a script changes a layer.
  function addSymbols() {
    const styles = new Map(scene.layers.map((layer) => [layer.name, styleOf(layer, layer.fills.length >> 1)]));
    styles.set("Land", { ...LAND, shape: "area" });
    for (const input of switches.getContainer().querySelectorAll("input")) {
      const style = styles.get(input.nextSibling.textContent.trim());
      if (style) input.after(symbol(style));
    }
  }

  const heading = card("topleft");
  element("h1", heading, scene.title);
  document.title = scene.title;
  if (scene.subtitle) element("p", heading, scene.subtitle);
  scene.notes.forEach((note) => element("p", heading, note, "note"));
  const legend = scene.scales.length ? card("bottomleft") : null;
  for (const scale of scene.scales) {
    const box = element("div", legend, scale.title, "tweek-scale");
    element("div", box, "", "bar").style.background = `linear-gradient(to right, ${scale.colours.join()})`;
    const ticks = element("div", box, "", "ticks");
    scale.ticks.forEach((tick) => element("span", ticks, tick));
  }

  const narrow = map.getSize().x < NARROW_PX;
  if (narrow) {
    switches.options.collapsed = true;
    switches.addTo(map);
  }
  const clear = narrow ? 20 : switches.getContainer().offsetWidth + 25;
  map.fitBounds(scene.bounds, { paddingTopLeft: [30, 70], paddingBottomRight: [clear, 40], maxZoom: 6, animate: false });
  drawLand();
  drawGraticule();
  scene.layers.forEach((layer, index) => drawLayer(layer, groups[index]));
  addSymbols();
  map.on("overlayadd", () => groups.forEach((group) => map.hasLayer(group) && group.bringToFront()));
  map.on("overlayadd overlayremove", () => setTimeout(() => switches.getContainer().querySelector("svg") || addSymbols()));
}

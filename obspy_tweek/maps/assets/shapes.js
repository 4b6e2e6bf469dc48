// A scene's own layers of points, lines and areas (see scene.py), and the symbols of the legend.

const CORNERS = {
  diamond: [[0, -1], [0.8, 0], [0, 1], [-0.8, 0]],
  triangle: [[0, -1], [0.9, 0.6], [-0.9, 0.6]],
};
const MOST_SVG_SHAPES = 3000; // SVG prints sharply, but past this only a canvas pans smoothly.
// A scene's colours are those of the figures, which are on white.
const ON_DARK = { "#1b2631": LIGHT, "#fff": SEA, "#66737f": "#9aa7b4", "#0072b2": "#56b4e9" };

// A circle marker with corners, so that shape tells the layers apart as well as colour.
const Cornered = L.CircleMarker.extend({
  _updatePath() {
    this._parts = [CORNERS[this.options.shape].map(([x, y]) => this._point.add([x * this._radius, y * this._radius]))];
    this._renderer._updatePoly(this, true);
  },
});

const isPoint = (layer) => layer.shape !== "line" && layer.shape !== "area";

function styleOf(layer, index) {
  const style = { fillOpacity: 1, shape: layer.shape, interactive: layer.popups.length > 0, ...layer.style };
  for (const name of ["color", "fillColor"]) if (style[name] in ON_DARK) style[name] = ON_DARK[style[name]];
  if (layer.fills.length) style[layer.shape === "line" ? "color" : "fillColor"] = layer.fills[index];
  return style;
}

function shapeOf(place, style) {
  if (style.shape === "line") return L.polyline(place, { smoothFactor: 0.2, ...style });
  // Leaflet's smoothing would open gaps between neighbouring areas.
  if (style.shape === "area") return L.polygon(place, { smoothFactor: 0, ...style });
  return style.shape === "circle" ? L.circleMarker(place, style) : new Cornered(place, style);
}

// Returns a group for each layer. A click on a shape goes on to the map, marked with the shape's popup.
function shapeGroups(layers) {
  const many = layers.reduce((sum, layer) => sum + layer.places.length, 0) > MOST_SVG_SHAPES;
  const below = (many ? L.canvas : L.svg)({ pane: "areas", padding: 0.25 });
  const above = many ? below : L.svg({ pane: "points", padding: 0.25 });
  return layers.map((layer) =>
    L.featureGroup(
      layer.places.map((place, index) =>
        shapeOf(place, { ...styleOf(layer, index), renderer: isPoint(layer) ? above : below }).on("click", (event) => {
          event.originalEvent.shape = { popup: layer.popups[index], place: isPoint(layer) ? place : null };
        }),
      ),
    ),
  );
}

function symbol(style) {
  const corners = CORNERS[style.shape]?.map(([x, y]) => [12 + 7 * x, 8 + 7 * y]).join(" ");
  const outlines = { line: "M1,8H23", area: "M3,3H21V13H3Z", circle: "M7,8a5,5 0 1,0 10,0a5,5 0 1,0 -10,0" };
  const svg = L.SVG.create("svg");
  const path = svg.appendChild(L.SVG.create("path"));
  svg.setAttribute("class", "tweek-symbol");
  Object.entries({
    d: outlines[style.shape] ?? (corners ? `M${corners}Z` : ""),
    fill: style.fillColor ?? style.color ?? "none",
    "fill-opacity": Math.max(style.fillOpacity ?? 1, 0.15),
    stroke: style.color ?? "none",
    "stroke-width": Math.max(style.weight ?? 1, 1),
    "stroke-dasharray": style.dashArray ?? "none",
  }).forEach(([name, value]) => path.setAttribute(name, value));
  return svg;
}

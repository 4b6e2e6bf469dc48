// Draws a scene (see scene.py) on a Leaflet map, with its heading, switches and legend.

const NARROW_PX = 700; // On a narrower page the switches and the notes fold away.
// Public, and served without a key to a page that is opened from disk.
const TILES = "https://gibs.earthdata.nasa.gov/wmts/epsg3857/best/BlueMarble_NextGeneration/default/GoogleMapsCompatible_Level8/{z}/{y}/{x}.jpeg";

function addHeading(map, scene, narrow) {
  const heading = card(map, "topleft", "tweek-heading");
  element("h1", heading, scene.title);
  document.title = scene.title;
  if (scene.subtitle) element("p", heading, scene.subtitle);
  if (!scene.notes.length) return heading;
  const notes = Object.assign(element("details", heading), { open: !narrow });
  element("summary", notes, scene.notes.length > 1 ? `${scene.notes.length} notes` : "A note");
  scene.notes.forEach((note) => element("p", notes, note, "note"));
  return heading;
}

// The switches double as the legend. Of those that are a `view`, one is on at a time.
function addSwitches(map, open) {
  const box = Object.assign(element("details", card(map, "topright", "tweek-switches")), { open });
  element("summary", box, "Layers");
  const all = [];

  function add(name, style, shown, onChange, view = false) {
    const label = element("label", box, "", view ? "view" : "");
    const input = Object.assign(element("input", label), { type: view ? "radio" : "checkbox", name: view ? "view" : name, defaultChecked: shown });
    label.append(symbol(style), name);
    input.onchange = onChange;
    all.push({ name, input });
    return input;
  }

  function addLayer(name, style, shown, layer) {
    const input = add(name, style, shown, () => (input.checked ? layer.addTo(map) : layer.remove()));
    return input;
  }

  return { box, all, add, addLayer };
}

// An `embedded` map lies within a longer page, which has the heading and must still scroll.
function drawScene(map, scene, { embedded = false } = {}) {
  const container = map.getContainer();
  const narrow = map.getSize().x < NARROW_PX;
  container.classList.add("tweek-map");
  container.classList.toggle("tweek-narrow", narrow);
  for (const [name, zIndex] of Object.entries(PANES)) map.createPane(name).style.zIndex = zIndex;
  const heading = embedded ? null : addHeading(map, scene, narrow);
  const switches = addSwitches(map, !narrow && !embedded);
  L.control.scale({ position: "bottomleft", imperial: false, maxWidth: 150 }).addTo(map);
  const legend = card(map, "bottomleft", "tweek-legend");
  L.control.zoom({ position: "bottomright" }).addTo(map);
  showScales(legend, scene.scales);

  const catalogue = scene.tweeks && drawCatalogue(map, scene, switches, (scales) => showScales(legend, [...scales, ...scene.scales]));
  const clock = catalogue?.clock;
  const showClock = clock?.runs ? addSlider(map, clock) : null;
  const daylight = clock?.isTimed ? daylightSheet(clock) : null;
  const groups = shapeGroups(scene.layers);
  const layers = scene.layers.map((layer, at) => [layer.name, styleOf(layer, layer.fills.length >> 1), layer.shown, groups[at]]).reverse();
  if (daylight) layers.push(["Daylight", { shape: "area", color: "#ffe9a8", fillColor: "#9cc7f0", fillOpacity: 0.3 }, true, daylight]);
  layers.push(["Names", {}, true, namesSheet(map)]);
  if (map.options.crs === L.CRS.EPSG3857) layers.push(["Satellite (online)", {}, false, L.tileLayer(TILES, { attribution: "NASA GIBS", maxNativeZoom: 8 })]);
  layers.forEach((layer) => switches.addLayer(...layer));

  const clear = { top: narrow && heading ? heading.offsetHeight + 30 : 70, right: switches.box.open ? switches.box.offsetWidth + 70 : narrow ? 30 : 60 };
  map.setMinZoom(0).setMaxZoom(11);
  map.fitBounds(scene.bounds, { paddingTopLeft: [narrow ? 30 : 60, clear.top], paddingBottomRight: [clear.right, showClock ? (narrow ? 190 : 130) : 40], maxZoom: 5.5, animate: false });
  drawLand(map);
  layers.reverse().forEach(([, , shown, layer]) => shown && layer.addTo(map));
  catalogue?.sheets.forEach((sheet) => sheet.addTo(map));
  const view = keepView(map, showClock && clock, switches.all);
  showClock?.();
  catalogue?.redraw();
  daylight?.redraw();

  if (clock) {
    clock.onChange = () => [showClock, catalogue.redraw, () => daylight.redraw(), view.saveSoon].forEach((update) => update());
  }
  switches.box.addEventListener("change", () => {
    groups.forEach((group) => map.hasLayer(group) && group.bringToFront());
    view.saveSoon();
  });
  addEventListener("tweekreload", view.save);
  map.on("moveend", view.saveSoon);
  keepPopupsClear(map);
  map.on("mousemove", L.Util.throttle((event) => container.classList.toggle("tweek-pointing", Boolean(catalogue?.actionAt(event))), 80));
  map.on("click", (event) => {
    const { shape } = event.originalEvent;
    const action = !shape?.place && catalogue?.actionAt(event);
    if (action) action();
    else if (shape) openPopup(map, shape.place ?? event.latlng, factsBox(scene.popups[shape.popup]));
  });
  if (embedded) {
    map.scrollWheelZoom.disable();
    map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
  }
}

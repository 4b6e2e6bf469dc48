// What a click shows.

const LONGEST_NAME = 34;
const FAINT_STRETCH_S = 0.5; // `plot` finds no tweek in a faint stroke, so it is shown in a stretch.

function factsBox([heading, ...facts]) {
  const box = element("div", null, "", "tweek-popup");
  element("strong", box, heading);
  const table = element("table", box);
  for (let at = 0; at < facts.length; at += 2) {
    if (!facts[at + 1]) continue;
    const row = element("tr", table);
    element("th", row, facts[at]);
    element("td", row, facts[at + 1]);
  }
  return box;
}

// As words.py has it, but with no more decimals than the page was given.
function measured(value, sigma, unit, most) {
  if (Number.isNaN(value)) return "";
  if (Number.isNaN(sigma)) return `${value.toFixed(most - 1)}${unit}`;
  const shown = Math.max(sigma, 10 ** -most);
  const decimals = clamp(1 - Math.floor(Math.log10(shown) + 1e-9), 0, most);
  return `${value.toFixed(decimals)} ± ${shown.toFixed(decimals)}${unit}`;
}

function position([north, east]) {
  return `${Math.abs(north).toFixed(2)}° ${"NS"[+(north < 0)]}, ${Math.abs(wrapped(east)).toFixed(2)}° ${"EW"[+(wrapped(east) < 0)]}`;
}

function isoTime(us) {
  return `${utc(Math.floor(us / 1e3)).replace(" ", "T")}.${String(us - 1e6 * Math.floor(us / 1e6)).padStart(6, "0")}Z`;
}

function shortName(file) {
  const name = [...file.split(/[\\/]/).at(-1)];
  return name.length > LONGEST_NAME ? `${name.slice(0, 12).join("")}…${name.slice(13 - LONGEST_NAME).join("")}` : name.join("");
}

// Double quotes serve every shell, where they are safe.
function shellWord(word) {
  if (/^[\w./:=,+@-]+$/.test(word)) return word;
  return /["$`!]|\\$|\\\\/.test(word) ? `'${word.replaceAll("'", "'\\''")}'` : `"${word}"`;
}

function plotCommand(table, row, { flags, byFolder }) {
  const whole = byFolder && !Number.isNaN(table.time_us[row]);
  const input = whole ? table.file[row].replace(/[\\/]?[^\\/]*$/, "") || "." : table.file[row];
  const at = whole ? isoTime(table.time_us[row]) : table.offset_s[row].toFixed(3);
  const stretch = table.faint[row] ? ["--duration", String(FAINT_STRETCH_S)] : [];
  return ["obspy-tweek", "plot", input.replace(/^-/, "./-"), "--at", at, ...stretch, ...flags].map(shellWord).join(" ");
}

function strokeBox(tweeks, places, storms, row) {
  const { table } = places;
  const sides = places.sides(row);
  const opposite = table.azimuth_ambiguous[row] === 1 ? ` or ${((table.azimuth_deg[row] + 180) % 360).toFixed(1)}°` : "";
  const quality = Number.isNaN(table.fit_quality[row]) ? "" : `quality ${table.fit_quality[row].toFixed(2)}`;
  const box = factsBox([
    (table.faint[row] ? "Faint stroke" : "Tweek") + (opposite ? ", from one of two places" : sides ? "" : ", somewhere on this ring"),
    "Arrival", Number.isNaN(table.time_us[row]) ? "" : isoTime(table.time_us[row]),
    "Station", table.station_name[row],
    "Storm", storms.table.storm[table.storm[row]],
    "Source", sides && !opposite ? position(places.source(row, 0)) : "",
    "Distance", measured(table.distance_km[row], table.distance_sigma_km[row], " km", 1),
    "Azimuth", measured(table.azimuth_deg[row], table.azimuth_sigma_deg[row], "°", 2) + opposite,
    "Height", measured(table.height_km[row], table.height_sigma_km[row], " km", 2),
    "Fit", [table.method[row], quality].filter(Boolean).join(", "),
    "File", shortName(table.file[row]),
  ]);
  if (table.caution[row]) element("p", box, tweeks.cautions[table.caution[row]], "note");
  if (table.file[row] && !Number.isNaN(table.offset_s[row])) element("code", box, plotCommand(table, row, tweeks.plotCalls[table.call[row]]));
  return box;
}

function cellBox({ south, west, sizeDeg, kind, count, heightKm }) {
  const counted = spaced(+count.toFixed(1));
  const facts = kind === "source" ? ["Strokes", counted] : ["Mean height", `${heightKm.toFixed(1)} km`, "Midpoints", counted];
  return factsBox([`${sizeDeg}° cell at ${position([south + sizeDeg / 2, west + sizeDeg / 2])}`, ...facts]);
}

// Leaflet's controls lie over its popups, so each gives way while it would cover one.
function keepPopupsClear(map) {
  let popup;
  map.on("popupopen popupclose moveend", (event) => {
    if (event.popup) popup = event.type === "popupopen" ? event.popup : null;
    const box = popup?.getElement().getBoundingClientRect();
    for (const control of map.getContainer().querySelectorAll(".leaflet-control")) {
      const { left, right, top, bottom } = control.getBoundingClientRect();
      control.style.visibility = box && left < box.right && box.left < right && top < box.bottom && box.top < bottom ? "hidden" : "";
    }
  });
}

// The popup is never wider or taller than the map, so that its close button stays in view.
function openPopup(map, place, box) {
  const { x, y } = map.getSize();
  const width = Math.min(300, x - 70);
  const options = { minWidth: width, maxWidth: width, maxHeight: Math.max(y - 170, 120), autoPanPaddingTopLeft: [8, 8], autoPanPaddingBottomRight: [8, 90] };
  L.popup(options).setLatLng(place).setContent(box).openOn(map);
}

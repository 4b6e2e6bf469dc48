// The view lives in the address, after its #, so that it outlasts a reload and can be sent to someone.

function keepView(map, clock, switches) {
  const given = new URLSearchParams(location.hash.slice(1));
  const [zoom, north, east] = (given.get("map") ?? "").split("/").map(parseFloat);
  if (Number.isFinite(zoom + north + east)) map.setView([north, east], zoom, { animate: false });
  const flipped = (given.get("switched") ?? "").split("|");
  for (const { name, input } of switches) if (flipped.includes(name) && !(input.type === "radio" && input.checked)) input.click();
  const timeMs = Date.parse(given.get("time"));
  if (clock?.length) clock.set(Number.isNaN(timeMs) ? clock.length : clock.alongAt(timeMs), 1e3 * Math.abs(given.get("last")) || Infinity);

  function save() {
    const { lat, lng } = map.getCenter();
    const state = {
      map: [map.getZoom().toFixed(2), lat.toFixed(4), lng.toFixed(4)].join("/"),
      // A slider at its end has no time, and so follows a catalogue that grows.
      time: clock?.now < clock?.length && new Date(clock.nowMs()).toISOString(),
      last: clock?.trailMs < Infinity && clock.trailMs / 1e3,
      switched: switches.filter(({ input }) => input.checked !== input.defaultChecked).map(({ name }) => encodeURIComponent(name)).join("|"),
    };
    try {
      history.replaceState(null, "", `#${Object.entries(state).filter(([, value]) => value).map((pair) => pair.join("=")).join("&")}`);
    } catch {
      // In a notebook's frame the page has no address of its own.
    }
  }

  let timer;
  return {
    save,
    // Browsers refuse a page that changes its address many times a second.
    saveSoon() {
      clearTimeout(timer);
      timer = setTimeout(save, 250);
    },
  };
}

"""The demo's fixed station: a simulated night that is drawn when it is needed, so that none is shipped."""

from pathlib import Path

from obspy_tweek.atomic import check_folder, write_text
from obspy_tweek.geo.geodesic import destination
from obspy_tweek.io.write import write_stream
from obspy_tweek.parsing.times import format_time
from obspy_tweek.simulation.night import SimulatedNight, Weather, simulate_night
from obspy_tweek.simulation.receivers import HARDWARE
from obspy_tweek.waveguide.flat import LIGHT_KM_S

_SEED, _DURATION_S = 1, 30.0
_SITE = (48.4, 19.6, 1_634_252_400.0)  # Slovakia, at 23:00 UTC on 14 October 2021.
_PLACES = {  # Azimuth and distance.
    "Ionian Sea": (183.0, 1250.0),
    "Anatolia": (124.0, 1550.0),
    "Ligurian Sea": (241.0, 1000.0),
    "Andalusia": (243.0, 2250.0),  # Behind the last, on its bearing.
    "Atlantic": (283.0, 2500.0),
}
_WEATHER = Weather(len(_PLACES), strokes_per_s=0.8, places=tuple(_PLACES.values()))


def _strokes_text(night: SimulatedNight) -> str:
    """Return the true strokes, as a lightning network would list them."""
    lines = ["time,latitude,longitude,storm"]
    for stroke in night.strokes:
        latitude, longitude, _ = destination(*night.site[:2], stroke.azimuth_deg, stroke.distance_km)
        struck_s = stroke.offset_s - stroke.distance_km / LIGHT_KM_S
        time = format_time(round(night.site[2]) * 10**9 + round(struck_s * 1e6) * 1000)
        lines.append(f"{time},{latitude:.4f},{longitude:.4f},{list(_PLACES)[stroke.storm]}")
    return "\n".join(lines) + "\n"


def write_example_night(folder: Path) -> tuple[Path, Path]:
    """Write the recording, its station.toml and the true strokes. Return the first and the last."""
    check_folder(folder)
    night = simulate_night(_SEED, HARDWARE["wide"], _DURATION_S, _WEATHER, _SITE)
    recording, strokes = folder / "night.flac", folder / "true-strokes.csv"
    folder.mkdir(parents=True, exist_ok=True)
    write_stream(night.stream(), recording)
    write_text(
        folder / "station.toml",
        f'name = "Simulated"\nlatitude = {_SITE[0]}\nlongitude = {_SITE[1]}\nchannels = ["Z", "N", "E"]\n',
    )
    write_text(strokes, _strokes_text(night))
    return recording, strokes

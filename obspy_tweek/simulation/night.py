"""A simulated stretch of one station's night: storms, stray sferics, hum and noise."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.geo.sun import solar_time_h
from obspy_tweek.io.streams import new_stream
from obspy_tweek.signal.bearing import path_frame
from obspy_tweek.signal.tail import tail_energies
from obspy_tweek.simulation.paths import EvenPath, PathWaves, Site, UnevenPath
from obspy_tweek.simulation.pulse import Sampler
from obspy_tweek.simulation.receivers import Hardware, received
from obspy_tweek.simulation.sky import Sky
from obspy_tweek.station.model import Antenna, Pose, Station

if TYPE_CHECKING:
    from obspy import Stream

ANTENNAS = {"Z": Antenna("electric"), "N": Antenna("magnetic", 0.0), "E": Antenna("magnetic", 90.0)}
TWEEK_SNR_DB = 24.0  # A stroke with a weaker tail is a faint one.
_LEAD_S, _TAIL_S = 0.002, 0.12
_STORM_RADIUS_KM = 55.0
_LEAN_KM = 0.75  # A channel 7 km long that leans by 12°.
_EQUINOX_S = 1_616_198_400.0
_STRAY_PATHS = 8
_USUAL_SITE = (40.0, 10.0, _EQUINOX_S)


@dataclass(frozen=True)
class Stroke:
    """A simulated stroke, as the station should find it."""

    offset_s: float
    """When its light arrives."""
    storm: int
    azimuth_deg: float
    distance_km: float
    height_km: float
    snr_db: float


@dataclass(frozen=True)
class Weather:
    """What a night is drawn from."""

    storms: int = 6
    strokes_per_s: float = 1.1
    """In each storm."""
    distances_km: tuple[float, float] = (800.0, 4500.0)
    snr_db: tuple[float, float] = (29.0, 6.5)
    """The mean and the spread, on a northward path of 2000 km at a middle latitude."""
    strays_per_s: float = 8.0
    """Sferics from far away, of no storm."""
    uneven: bool = True
    places: tuple[tuple[float, float], ...] = ()
    """The azimuths and distances of the first storms, instead of drawn ones."""


@dataclass
class SimulatedNight:
    """A simulated recording, and the truth about it."""

    data: Floats
    hardware: Hardware
    site: Site
    strokes: list[Stroke] = field(default_factory=list)
    is_uniform: bool = False
    mains_hz: float = 50.0

    def stream(self) -> "Stream":
        """Return the recording with all its settings."""
        station = Station(
            tuple(ANTENNAS[name] for name in self.hardware.channels),
            "Simulated",
            Pose(*self.site[:2]),
            has_uniform_paths=self.is_uniform,
        )
        return new_stream(self.data, float(self.hardware.rate_hz), station, round(self.site[2] * 1e9))


def midnight_site(random: np.random.Generator) -> Site:
    """Return a place between 55° S and 55° N, and a whole second near its midnight at an equinox."""
    latitude, longitude = float(np.degrees(np.arcsin(random.uniform(-0.82, 0.82)))), random.uniform(-180, 180)
    return (
        latitude,
        longitude,
        round(_EQUINOX_S - 3600 * (float(solar_time_h(longitude, _EQUINOX_S)) + random.uniform(-1.5, 1.5))),
    )


def mains_turns(mains_hz: float, times_s: Floats) -> Floats:
    """Return how many cycles a mains frequency that wanders has run."""
    return mains_hz * times_s + 0.06 * np.sin(2 * np.pi * times_s / 13)


class _Fields:
    """Z, N and E before the receiver, in units of the noise."""

    def __init__(self, duration_s: float, rate_hz: int, random: np.random.Generator) -> None:
        self.rate_hz, self.random = rate_hz, random
        self.pulses = Sampler(rate_hz, (150.0, 14_000.0), _TAIL_S)
        self.rows = random.standard_normal((3, round(duration_s * rate_hz)), np.float32)
        self.heads: list[float] = []
        usual = EvenPath.toward(_USUAL_SITE, 0.0, 2000.0, 90.0, 0.85)
        fields = self.pulses.fields(
            usual.spectra(self.pulses.frequencies_hz, self.pulses.damping_per_s).at(2000.0), _LEAD_S
        )
        self._usual_energy = self._tail_energy(fields)

    def _tail_energy(self, fields: Floats) -> float:
        """Return Σx² of the loops' tails, which is their SNR in noise of unit variance."""
        return max(
            self.rate_hz * tail_energies(fields[1:], self.rate_hz, round(_LEAD_S * self.rate_hz))[0].sum(),
            1e-30,
        )

    def add(
        self, at_s: float, spectra: PathWaves, place: tuple[float, float], lean_km: Floats, size_db: float
    ) -> float:
        """Add a stroke, and return its tail's SNR. Its size is its SNR on the usual path."""
        first, part = divmod((at_s - _LEAD_S) * self.rate_hz, 1)
        decay_s = self.random.uniform(2e-5, 1e-4)
        fields = self.pulses.fields(
            spectra.at(place[1], tuple(lean_km)), _LEAD_S + part / self.rate_hz, decay_s
        )
        fields[1:] = path_frame(np.eye(2, dtype=np.float32), place[0]).T @ fields[1:]
        fields *= self.random.choice([-1, 1]) * np.sqrt(
            10 ** (size_db / 10) / self._usual_energy * 2000 / place[1]
        )
        room = self.rows[:, int(first) : int(first) + fields.shape[1]]
        room += fields[:, : room.shape[1]]
        snr_db = 10 * float(np.log10(self._tail_energy(fields)))
        if snr_db > TWEEK_SNR_DB:
            self.heads.append(float(np.abs(fields[1:]).max()))
        return snr_db

    def add_hum(self) -> float:
        """Add the odd harmonics of a mains frequency that wanders, and return its mean."""
        cycle = np.zeros((3, 4096), np.float32)
        for harmonic in range(1, 50, 2):
            phases_rad = 2 * np.pi * (harmonic * np.arange(4096) / 4096 + self.random.uniform(size=(3, 1)))
            cycle += 15 / harmonic * np.sin(phases_rad)
        mains_hz = self.random.choice([50, 60]) + self.random.uniform(-0.05, 0.05)
        for first in range(0, self.rows.shape[1], self.rate_hz):
            part = self.rows[:, first : first + self.rate_hz]
            times_s = (first + np.arange(part.shape[1])) / self.rate_hz
            part += cycle[:, (4096 * (mains_turns(mains_hz, times_s) % 1)).astype(int)]
        return float(mains_hz)


def _flash_times_s(random: np.random.Generator, count: int, duration_s: float) -> list[list[float]]:
    """Return about so many times, in flashes of up to four strokes some 60 ms apart."""
    flashes: list[list[float]] = []
    while (left := count - sum(map(len, flashes))) > 0:
        pauses_s = random.uniform(0.04, 0.09, min(int(random.integers(1, 5)), left))
        flashes.append((random.uniform(0.05, duration_s - 0.5) + np.cumsum(pauses_s)).tolist())
    return flashes


def simulate_night(
    seed: int,
    hardware: Hardware,
    duration_s: float = 20.0,
    weather: Weather | None = None,
    site: Site | None = None,
) -> SimulatedNight:
    """Return a recording whose site, ionosphere, storms and receiver are drawn from a seed."""
    random, weather = np.random.default_rng(seed), weather or Weather()
    site = site or midnight_site(random)
    height_km, beta_per_km = random.uniform(87, 93), float(np.exp(random.uniform(*np.log([0.6, 1.2]))))
    sky = Sky(random, height_km, beta_per_km)
    fields = _Fields(duration_s, hardware.rate_hz * (1 if hardware.rate_hz >= 32_000 else 2), random)
    at = fields.pulses.frequencies_hz, fields.pulses.damping_per_s

    strokes = []
    for storm in range(weather.storms):
        drawn = random.uniform(0, 360), float(np.exp(random.uniform(*np.log(weather.distances_km))))
        azimuth_deg, distance_km = weather.places[storm] if storm < len(weather.places) else drawn
        path: EvenPath | UnevenPath = (
            UnevenPath(site, azimuth_deg, distance_km, sky)
            if weather.uneven
            else EvenPath.toward(
                site, azimuth_deg, distance_km, height_km + random.normal(0, 1.5), beta_per_km
            )
        )
        spectra, lean_km = path.spectra(*at), _LEAN_KM * random.normal(size=2) / np.sqrt(2)
        for flash in _flash_times_s(random, round(weather.strokes_per_s * duration_s), duration_s):
            along_km, across_km = _STORM_RADIUS_KM * random.uniform(-1, 1, 2)
            place = (azimuth_deg + np.degrees(across_km / distance_km)) % 360, distance_km + along_km
            for at_s in flash:
                own_km = lean_km + 0.2 * random.normal(size=2)
                snr_db = fields.add(at_s, spectra, place, own_km, random.normal(*weather.snr_db))
                strokes.append(Stroke(at_s, storm, *place, path.height_km, snr_db))

    # Half of the strays come on the storms' own bearings, from elsewhere.
    for stray in range(_STRAY_PATHS if weather.strays_per_s else 0):
        azimuth_deg = random.choice(strokes).azimuth_deg if stray % 2 and strokes else random.uniform(0, 360)  # type: ignore[arg-type]
        spectra = EvenPath.toward(site, azimuth_deg, 6000.0, random.uniform(79, 90), 0.45).spectra(*at)
        for at_s in random.uniform(
            0.01, duration_s - 0.01, round(weather.strays_per_s * duration_s / _STRAY_PATHS)
        ):
            fields.add(
                at_s, spectra, (azimuth_deg, random.uniform(5500, 9000)), np.zeros(2), random.normal(28, 6)
            )
    mains_hz = fields.add_hum()
    data = received(fields.rows, fields.rate_hz, hardware, float(np.median(fields.heads or [np.inf])), random)
    data *= 0.8 / np.abs(data).max()
    strokes.sort(key=lambda each: each.offset_s)
    return SimulatedNight(data, hardware, site, strokes, not weather.uneven, mains_hz)

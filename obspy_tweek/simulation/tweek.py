"""One simulated tweek."""

from typing import TYPE_CHECKING, Any

import numpy as np

from obspy_tweek.arrays import Floats
from obspy_tweek.errors import SettingsError
from obspy_tweek.geo.path_field import path_field_nt
from obspy_tweek.io.streams import given_time_ns, new_stream
from obspy_tweek.signal.bearing import path_frame
from obspy_tweek.signal.tail import tail_energies
from obspy_tweek.simulation.night import ANTENNAS
from obspy_tweek.simulation.paths import EvenPath, Site, UnevenPath
from obspy_tweek.simulation.pulse import TOP_HZ, Sampler
from obspy_tweek.simulation.sky import LevelSky, Sky
from obspy_tweek.station.model import Pose, Station
from obspy_tweek.waveguide.flat import EARTH_RADIUS_KM
from obspy_tweek.waveguide.modes import UNKNOWN_LAND_SHARE, effective_height_km, flat_modes
from obspy_tweek.waveguide.reflection import reflection_series

if TYPE_CHECKING:
    from obspy import Stream

LEAD_S = 0.005
_PASSBAND_HZ = (600.0, 10_000.0)
_FLAT_LOSS = 0.03
_PEAK = 0.5
_UNIT_STROKE, _UNIT_KM = 0.006, 2000.0  # Of the fields in each second, at 0 dB and from this distance.
_RANGES = {
    "distance_km": (200, 10_000),
    "azimuth_deg": (-360, 360),
    "height_km": (72, 102),
    "h_prime_km": (66, 95),
    "beta_per_km": (0.4, 2),
    "latitude": (-90, 90),
    "longitude": (-180, 360),
    "snr_db": (-20, 120),
    "rate_hz": (8000, 1_000_000),
    "duration_s": (0.02, 60),
    "strength_db": (-100, 100),
    "seed": (0, 2**63),
}


def _check(**values: float | None) -> None:
    for name, value in values.items():
        low, high = _RANGES[name]
        if value is not None and not low <= value <= high:
            raise SettingsError(f"{name} is {value:g}, but a simulation needs it between {low} and {high}.")


def antenna_rows(
    fields: Floats, azimuth_deg: float, rate_hz: float, snr_db: float, strength_db: float | None = None
) -> tuple[Floats, float]:
    """Return Ez and the north and east fields, and the deviation of white noise that gives an SNR."""
    rows = np.vstack([fields[:1], path_frame(np.eye(2), azimuth_deg).T @ fields[1:]])
    if strength_db is None:
        rows *= _PEAK / np.abs(rows).max()
    else:
        rows *= _UNIT_STROKE * rate_hz * 10 ** (strength_db / 20)
    energy = tail_energies(rows[1:].astype(np.float32), rate_hz, round(LEAD_S * rate_hz))[0].sum()
    return rows, float(np.sqrt(max(energy, 0) / 10 ** (snr_db / 10) * rate_hz))


def _uneven_path(
    site: Site, azimuth_deg: float, distance_km: float, height_km: float, beta_per_km: float, seed: int
) -> UnevenPath:
    """Return a path under a wavy ionosphere, raised so that its mean height is the one asked for."""

    def under(middle_km: float) -> UnevenPath:
        return UnevenPath(
            site, azimuth_deg, distance_km, Sky(np.random.default_rng(seed), middle_km, beta_per_km)
        )

    return under(2 * height_km - under(height_km).height_km)


def simulate(
    distance_km: float = 2070.0,
    azimuth_deg: float = 60.0,
    *,
    height_km: float | None = None,
    h_prime_km: float | None = None,
    beta_per_km: float = 0.85,
    latitude: float = -21.1,
    longitude: float = 9.75,
    time: Any = "1991-01-22T02:02:06Z",
    guide: str = "magnetised",
    snr_db: float | None = 35.0,
    rate_hz: float = 100_000.0,
    duration_s: float = 0.06,
    seed: int = 0,
    polarity: int = -1,
    strength_db: float | None = None,
    uniform_paths: bool = False,
) -> "Stream":
    """Return a simulated tweek as Ez and the north and east magnetic fields.

    The defaults are the distance, height, place and time of the paper's example.

    Parameters
    ----------
    distance_km
        From the station to the stroke.
    azimuth_deg
        The stroke's direction from the station, clockwise from north.
    height_km
        The ionosphere's effective height, 90 by default.
    h_prime_km
        The reference height of Wait's profile, instead of `height_km`.
    beta_per_km
        The sharpness of Wait's profile.
    latitude
        The station's, in degrees north.
    longitude
        The station's, in degrees east.
    time
        When the head arrives, which is 5 ms after the first sample.
    guide
        "magnetised" has the real geomagnetic field and ground along the path, under a level ionosphere.
        "uneven" adds waves in the ionosphere, and "flat" is the paper's guide.
    snr_db
        The tail's energy over the noise density, or None for no noise.
    rate_hz
        The record's sampling rate.
    duration_s
        The record's length.
    seed
        It draws the noise, and an uneven guide's waves.
    polarity
        −1 for a stroke that lowers negative charge, or 1.
    strength_db
        The stroke's size, so that amplitudes can be compared between paths. At 0 a head from 2000 km peaks
        near 0.15. Without it every record peaks at 0.5.
    uniform_paths
        Whether a "magnetised" path has its midpoint's field all along. The Stream then says so to `locate`.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> stream = tweek.simulate(1500, azimuth_deg=250, rate_hz=48_000, duration_s=0.1)
    >>> len(stream), stream[0].stats.npts
    (3, 4800)
    """
    _check(distance_km=distance_km, azimuth_deg=azimuth_deg, latitude=latitude, longitude=longitude)
    _check(height_km=height_km, h_prime_km=h_prime_km, beta_per_km=beta_per_km)
    _check(snr_db=snr_db, rate_hz=rate_hz, duration_s=duration_s, seed=seed, strength_db=strength_db)
    if polarity not in (-1, 1):
        raise SettingsError(f"polarity is {polarity!r}, but it must be -1 or 1.")
    if guide not in ("magnetised", "uneven", "flat"):
        raise SettingsError(f'There is no guide {guide!r}. Choose "magnetised", "uneven" or "flat".')
    if h_prime_km is not None and (height_km is not None or guide == "flat"):
        raise SettingsError(
            "h_prime_km sets the height of the magnetised guide. Give it alone, or give height_km."
        )
    time_ns = given_time_ns("time", time)

    site, random = (latitude, longitude, time_ns / 1e9), np.random.default_rng(seed)
    height_km, beta_per_km = 90.0 if height_km is None else float(height_km), float(beta_per_km)
    if h_prime_km is not None:
        series = reflection_series(path_field_nt(latitude, longitude, azimuth_deg, distance_km, site[2]))
        height_km = effective_height_km(series, float(h_prime_km), beta_per_km, UNKNOWN_LAND_SHARE)
    path: EvenPath | UnevenPath
    if guide == "uneven":
        path = _uneven_path(site, azimuth_deg, distance_km, height_km, beta_per_km, seed)
    elif guide == "flat":
        path = EvenPath(flat_modes(height_km, _FLAT_LOSS, TOP_HZ), height_km)
    elif uniform_paths:
        path = EvenPath.toward(site, azimuth_deg, distance_km, height_km, beta_per_km)
    else:
        path = UnevenPath(site, azimuth_deg, distance_km, LevelSky(height_km, beta_per_km))
    pulses = Sampler(rate_hz, _PASSBAND_HZ)
    fields = pulses.fields(path.spectra(pulses.frequencies_hz, pulses.damping_per_s).at(distance_km), LEAD_S)
    # The modes leave out how a wave spreads over the globe.
    spreading = np.sqrt(np.sin(_UNIT_KM / EARTH_RADIUS_KM) / np.sin(distance_km / EARTH_RADIUS_KM))
    rows, noise = antenna_rows(
        polarity * spreading * fields.astype(float), azimuth_deg, rate_hz, snr_db or 0.0, strength_db
    )

    data = np.zeros((3, round(duration_s * rate_hz)), np.float32)
    data[:, : rows.shape[1]] = rows[:, : data.shape[1]]
    if snr_db is not None:
        data += noise * random.standard_normal(data.shape, np.float32)
    station = Station(
        tuple(ANTENNAS.values()),
        "Simulated",
        Pose(latitude, (longitude + 180) % 360 - 180),
        has_uniform_paths=uniform_paths,
    )
    return new_stream(data, float(rate_hz), station, time_ns - round(LEAD_S * 1e9))

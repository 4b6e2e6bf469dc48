"""Say what is wrong with the antennas, as far as the strokes' bearings can show it.

Each loop measures the field along its true axis, and the processing unmixes the two by their declared
axes. Angles here count from the station's own axis 1 where it turns. A line has no sense, so they repeat
every 180°.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from obspy_tweek.arrays import Floats, Mask
from obspy_tweek.calibration.accuracy import SIGMA_PER_MAD
from obspy_tweek.calibration.clock import chance_of
from obspy_tweek.geo.sphere import wrapped, wrapped_axis

# The strokes of one storm share a path, and with it an error that does not average out.
SECTOR_DEG = 10.0
SECTOR_SIGMA_DEG = 0.5
# A direction counts when so many matches agree on it, which chance matches hardly do.
_LEAST_IN_SECTOR = 3
# No azimuth is better than this against a network's places.
_LEAST_SCATTER_DEG = 0.3
_OUTLIER_SCATTERS = 4.0
# The fit closes in by steps, so that neither a strong distortion nor a chance match leads it astray.
_SCALES_DEG = (15.0, 5.0, 1.5)
# Rotation (°), the logarithm of the gain ratio, and skew (°). Beyond these the loops are hardly two.
_BOUNDS = np.array([np.inf, np.log(10.0), 60.0])

# With fewer, two or three chance matches could pass for a fault.
LEAST_FOR_CALIBRATION = 10
# Real stations scatter by up to 5°. More means that the model of two fixed loops is wrong.
_MOST_SCATTER_DEG = 8.0
# The handedness is decided when chance would give its lead less often than this. Allowing for a stray
# match or so, that takes at least four matches that only it explains.
_DECISIVE, _STRAY_MATCHES = 1e-3, 0.3
# The gain ratio and the skew take three directions, and are given only when they are known this well.
_LEAST_DIRECTIONS = 3
_MOST_LOG_RATIO_SIGMA, _MOST_SKEW_SIGMA_DEG = 0.08, 4.0
# A figure is corrected when it is so many sigmas from what was declared. The shape has two chances.
_ROTATION_SIGMAS, _SHAPE_SIGMAS = 2.0, 3.0
# Loops set up by compass are no further off than this, even with the declination forgotten.
_LIKELY_ROTATION_DEG = 30.0
# A fault of wiring that leaves less than this explains the azimuths on its own.
_ALIGNED_DEG = 3.0
# The electric channel's sign is judged when this share of the azimuths agree on it.
_CLEAR_SHARE = 0.8
# Overlapping tweeks spoil a few azimuths. More than this share means that the fit misses a storm.
_MOST_ASTRAY_SHARE = 0.1


@dataclass(frozen=True)
class Wiring:
    """What is wrong with the cables of the two loops."""

    swapped: bool = False
    signs: tuple[int, int] = (1, 1)

    @property
    def reversed_loop(self) -> int:
        """1 or 2, or 0 for neither."""
        return self.signs.index(-1) + 1 if -1 in self.signs else 0

    @property
    def mirrors(self) -> bool:
        return self.swapped != (self.signs[0] != self.signs[1])


_MIRRORS = (Wiring(swapped=True), Wiring(signs=(-1, 1)), Wiring(signs=(1, -1)))


@dataclass(frozen=True)
class Loops:
    """Two loops as they were declared, in the order of their channels, and how they are wired."""

    declared_deg: tuple[float, float]
    wiring: Wiring = Wiring()

    def true_axes_deg(self, rotation_deg: float, skew_deg: float) -> Floats:
        """Return the axis of each channel's loop. A positive skew opens the angle between the two."""
        axes_deg = np.array(self.declared_deg[::-1] if self.wiring.swapped else self.declared_deg)
        opening = np.sign(wrapped(axes_deg[1] - axes_deg[0]))
        return axes_deg - rotation_deg + opening * skew_deg * np.array([-0.5, 0.5])

    def measured_deg(self, bearing_deg: Floats, figures: Floats) -> Floats:
        """Return the azimuths that are measured, given the rotation, the log gain ratio and the skew."""
        rotation_deg, log_ratio, skew_deg = np.r_[figures, 0, 0][:3]
        gains = np.array(self.wiring.signs) * [1, np.exp(log_ratio)]
        axes_deg = self.true_axes_deg(rotation_deg, skew_deg)
        # The head's magnetic field lies square to the path.
        samples = gains[:, None] * np.cos(np.radians(bearing_deg + 90 - axes_deg[:, None]))
        declared_rad = np.radians(self.declared_deg)
        north, east = np.linalg.solve(np.c_[np.cos(declared_rad), np.sin(declared_rad)], samples)
        return np.degrees(np.arctan2(east, north)) - 90


class Sightings(NamedTuple):
    """The strokes' true bearings, and the azimuths that were measured."""

    bearing_deg: Floats
    azimuth_deg: Floats
    shared_deg: Floats
    """The error that the catalogue says each azimuth shares with its storm, or NaN."""


@dataclass(frozen=True)
class LoopFit:
    loops: Loops
    figures: Floats
    """The rotation within ±90°, and in a fit of the shape also the log gain ratio and the skew."""
    sigmas: Floats
    left_deg: Floats
    """What is left of each azimuth's error, within ±90°."""
    scatter_deg: float
    directions: int
    """How many sectors hold matches that agree."""


def _agreement_deg(scatter_deg: float) -> float:
    """Return how far from a fit an azimuth may lie and still agree with it."""
    return _OUTLIER_SCATTERS * float(np.hypot(scatter_deg, SECTOR_SIGMA_DEG))


def _fit_loops(loops: Loops, sightings: Sightings, shape: bool) -> LoopFit:
    """Fit the rotation, and with `shape` also the gain ratio and the skew."""
    bearing_deg, azimuth_deg, shared_deg = sightings

    def left_deg(figures: Floats) -> Floats:
        return wrapped_axis(azimuth_deg - loops.measured_deg(bearing_deg, figures))

    trials_deg = np.arange(-90.0, 90.0, _SCALES_DEG[1])
    costs = [np.log1p((left_deg(np.array([trial])) / _SCALES_DEG[0]) ** 2).sum() for trial in trials_deg]
    figures = np.zeros(3 if shape else 1)
    figures[0] = trials_deg[np.argmin(costs)]
    bounds = (-_BOUNDS[: len(figures)], _BOUNDS[: len(figures)])
    for scale_deg in _SCALES_DEG:
        figures = least_squares(left_deg, figures, bounds=bounds, loss="cauchy", f_scale=scale_deg).x
    # About zero, not about the median: a storm that the fit misses must count against it.
    scatter_deg = max(SIGMA_PER_MAD * float(np.median(np.abs(left_deg(figures)))), _LEAST_SCATTER_DEG)
    kept = np.abs(left_deg(figures)) <= _agreement_deg(scatter_deg)
    sectors = _sectors(bearing_deg[kept])
    crowds = np.bincount(sectors)[sectors]
    weights = (scatter_deg**2 + crowds * np.fmax(shared_deg[kept], SECTOR_SIGMA_DEG) ** 2) ** -0.5
    best = least_squares(lambda figures: weights * left_deg(figures)[kept], figures, bounds=bounds)
    # Lone matches may be chance ones, so they do not vouch for the shape.
    firm = crowds >= (_LEAST_IN_SECTOR if shape else 1)
    information = best.jac[firm].T @ best.jac[firm] + 1e-9 * np.eye(len(figures))
    # Where the storms disagree by more than was allowed for, the sigmas grow to match.
    storms = np.bincount(sectors, best.fun) ** 2 / np.bincount(sectors)
    excess = max(storms.sum() / max(len(storms) - len(figures), 1), 1.0)
    sigmas = np.sqrt(excess * np.abs(np.diag(np.linalg.inv(information))))
    figures = np.r_[wrapped_axis(best.x[0]), best.x[1:]]
    directions = len(set(sectors[crowds >= _LEAST_IN_SECTOR].tolist()))
    return LoopFit(loops, figures, sigmas, left_deg(figures), scatter_deg, directions)


def _sectors(bearing_deg: Floats) -> NDArray[np.intp]:
    """Number the sectors, busiest first, so that no edge cuts a storm in two."""
    degrees = np.round(bearing_deg).astype(int) % 360
    near = np.abs(wrapped(np.arange(360)[:, None] - np.arange(360))) <= SECTOR_DEG / 2
    counts, numbers = np.bincount(degrees, minlength=360), np.full(360, -1)
    while counts.any():
        sector = near[np.argmax(np.where(counts > 0, near @ counts, 0))] & (numbers < 0)
        numbers[sector], counts[sector] = numbers.max() + 1, 0
    return numbers[degrees]


@dataclass(frozen=True)
class AntennaFaults:
    """How the antennas differ from the settings that were used. What the strokes cannot show is None."""

    rotation_deg: float
    """Catalogue minus network once the wiring is mended: the declared axes minus the true ones."""
    rotation_sigma_deg: float
    swapped_loops: bool | None
    reversed_loop: int | None
    """Which loop, 1 or 2 in the order of the channels, is wired backward. 0 for neither.

    Without an electric channel it is 1 for either, since the two cannot be told apart.
    """
    reversed_electric: bool | None
    gain_ratio: float | None
    """The second loop's sensitivity over the first's, after the gains that were used."""
    gain_ratio_sigma: float | None
    skew_deg: float | None
    """How much wider the angle between the loops' axes is than was declared."""
    skew_sigma_deg: float | None
    scatter_deg: float
    """Of the azimuths about this model."""

    @property
    def wiring(self) -> Wiring:
        signs = (-1 if self.reversed_loop == 1 else 1, -1 if self.reversed_loop == 2 else 1)
        return Wiring(bool(self.swapped_loops), signs)

    @property
    def rotated(self) -> bool:
        return abs(self.rotation_deg) > _ROTATION_SIGMAS * self.rotation_sigma_deg

    @property
    def unequal(self) -> bool:
        ratio, sigma = self.gain_ratio or 1.0, self.gain_ratio_sigma or 0.0
        return bool(abs(np.log(ratio)) > _SHAPE_SIGMAS * sigma / ratio)

    @property
    def skewed(self) -> bool:
        return abs(self.skew_deg or 0.0) > _SHAPE_SIGMAS * (self.skew_sigma_deg or 0.0)


def fit_antennas(
    sightings: Sightings,
    sensed: Mask,
    declared_deg: tuple[float, float],
    chance: float,
) -> tuple[AntennaFaults | None, list[str]]:
    """Return the simplest faults that turn the strokes' bearings into the azimuths, and notes on them.

    `sensed` marks the azimuths whose sense comes from an electric channel. `chance` is how many of the
    matches may be false.
    """
    bearing_deg, azimuth_deg, _ = sightings
    if len(bearing_deg) < LEAST_FOR_CALIBRATION:
        return None, [
            f"The antennas are not calibrated: that takes {LEAST_FOR_CALIBRATION} matches with an azimuth, "
            f"and there are {len(bearing_deg)}. Compare a longer recording."
        ]
    plain, plain_shape = _best_fits(Loops(declared_deg), sightings)
    # The mirrors differ only by a rotation, so the one that needs the least is named.
    rigid = [_fit_loops(Loops(declared_deg, wiring), sightings, shape=False) for wiring in _MIRRORS]
    rigid.sort(key=lambda fit: round(abs(fit.figures[0]), 3))
    mirrored, mirrored_shape = _best_fits(rigid[0].loops, sightings)
    scatter_deg = min(plain.scatter_deg, mirrored.scatter_deg)
    if scatter_deg > _MOST_SCATTER_DEG:
        return None, [
            f"The antennas are not calibrated: with any wiring, azimuths scatter by {scatter_deg:.0f}°. "
            "Check the heading, the order of the channels (--channels), that the loops did not move, "
            "and that both work."
        ]
    mirrors = _mirrors(plain, mirrored, _agreement_deg(scatter_deg), chance)
    decided = mirrors is not None
    fit, shape = (mirrored, mirrored_shape) if mirrors else (plain, plain_shape)
    backward = np.cos(np.radians(azimuth_deg - fit.loops.measured_deg(bearing_deg, fit.figures)))[sensed] < 0
    notes = []
    reversed_electric = None
    if len(backward) >= LEAST_FOR_CALIBRATION:
        if max(backward.mean(), 1 - backward.mean()) >= _CLEAR_SHARE:
            reversed_electric = bool(backward.mean() > 0.5)
        else:
            notes.append(
                f"{backward.sum()} of {len(backward)} azimuths point the opposite way, so the electric "
                "channel's sign is left as it is. Check that antenna."
            )
    if not decided:
        turned_deg = abs(plain.figures[0])
        as_declared = turned_deg <= _ALIGNED_DEG and not reversed_electric
        wiring_explains = abs(mirrored.figures[0]) <= _ALIGNED_DEG and not as_declared
        if turned_deg > _LIKELY_ROTATION_DEG or wiring_explains:
            return None, [
                "The antennas are not calibrated: the azimuths are off, but the strokes' bearings cannot "
                "tell a rotation from a swapped or reversed loop. Check the order of the channels "
                "(--channels), or add a night with storms elsewhere."
            ]
        notes.append(
            "The strokes' bearings are too alike to rule out a swapped or reversed loop, so the rotation "
            "is sure only toward these storms. Heed any warning of locate on tails that turn the wrong way."
        )
    elif shape is None:
        notes.append(
            "The loops' gain ratio and skew are not measured: they take storms in three well spread "
            "directions. Any error in them is part of the rotation."
        )
    astray = int(np.sum(np.abs(fit.left_deg) > _agreement_deg(fit.scatter_deg)))
    if astray > 2 * chance + _MOST_ASTRAY_SHARE * len(bearing_deg):
        notes.append(
            f"{astray} of {len(bearing_deg)} azimuths do not fit this calibration. Locate again with it and "
            "compare again, to see what is left."
        )
    return _described(fit, shape if decided else None, decided, reversed_electric), notes


def _mirrors(plain: LoopFit, mirrored: LoopFit, limit_deg: float, chance: float) -> bool | None:
    """Tell whether the azimuths are mirrored, by the matches that only one of the two fits explains."""
    votes = [
        int(np.sum((np.abs(one.left_deg) <= limit_deg) & (np.abs(other.left_deg) > 2 * limit_deg)))
        for one, other in ((plain, mirrored), (mirrored, plain))
    ]
    expected = min(votes) + _STRAY_MATCHES + chance * 2 * limit_deg / 180
    return votes[1] > votes[0] if chance_of(max(votes), expected) < _DECISIVE else None


def _best_fits(loops: Loops, sightings: Sightings) -> tuple[LoopFit, LoopFit | None]:
    """Return the fit to use, and the fit of the shape if the bearings can show it."""
    rigid, shape = _fit_loops(loops, sightings, shape=False), _fit_loops(loops, sightings, shape=True)
    known = shape.sigmas[1] <= _MOST_LOG_RATIO_SIGMA and shape.sigmas[2] <= _MOST_SKEW_SIGMA_DEG
    if shape.directions < _LEAST_DIRECTIONS or not known:
        return rigid, None
    needed = (np.abs(shape.figures[1:]) > _SHAPE_SIGMAS * shape.sigmas[1:]).any()
    return shape if needed else rigid, shape


def _described(
    fit: LoopFit, shape: LoopFit | None, decided: bool, reversed_electric: bool | None
) -> AntennaFaults:
    wiring = fit.loops.wiring
    if reversed_electric and -1 in wiring.signs:
        # Only the signs' ratios show, and one fault is likelier than two.
        wiring, reversed_electric = Wiring(signs=wiring.signs[::-1]), False
    ratio = float(np.exp(shape.figures[1])) if shape else None
    return AntennaFaults(
        rotation_deg=float(fit.figures[0]),
        rotation_sigma_deg=float(fit.sigmas[0]),
        swapped_loops=wiring.swapped if decided else None,
        reversed_loop=wiring.reversed_loop if decided else None,
        reversed_electric=reversed_electric,
        gain_ratio=ratio,
        gain_ratio_sigma=ratio * float(shape.sigmas[1]) if shape and ratio else None,
        skew_deg=float(shape.figures[2]) if shape else None,
        skew_sigma_deg=float(shape.sigmas[2]) if shape else None,
        scatter_deg=fit.scatter_deg,
    )

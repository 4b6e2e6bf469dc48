"""Say which paths lead to one storm. A storm has several if it is wide, or if the receiver changed."""

import math
from dataclasses import replace

import numpy as np

from obspy_tweek.night import limits
from obspy_tweek.night.model import Night
from obspy_tweek.night.storm import Storm


def is_one_place(
    distances_km: tuple[float, float],
    sigma_km: float,
    turn_rad: float | None,
    sigma_rad: float,
    rise_km: float,
    is_tail_only: bool = False,
) -> bool:
    """Return whether two places, with the sigmas of their differences, lie within one storm."""
    sigma_km = min(
        sigma_km, (limits.MOST_TAIL_SHARE if is_tail_only else limits.MOST_SIGMA_SHARE) * distances_km[0]
    )
    along = (distances_km[0] - distances_km[1]) / math.hypot(limits.STORM_SPREAD_KM, sigma_km)
    if turn_rad is None:
        return abs(along) < limits.SAME_PLACE_SIGMAS and abs(rise_km) < limits.SAME_SKY_ALONE_KM
    across = turn_rad / math.hypot(
        limits.STORM_SPREAD_KM / distances_km[0], min(sigma_rad, limits.MOST_SIGMA_RAD)
    )
    return math.hypot(along, across) < limits.SAME_PLACE_SIGMAS and abs(rise_km) < limits.SAME_SKY_KM


def _are_one(one: Storm, other: Storm) -> bool:
    first_s = max(each.path.members.times_s[0] for each in (one, other))
    last_s = min(each.path.members.times_s[-1] for each in (one, other))
    if first_s - last_s > limits.LONGEST_PAUSE_S:
        return False
    here, there = one.path.place, other.path.place
    near_km, near_rad, low_km = one.place_at((first_s + last_s) / 2)
    far_km, far_rad, high_km = other.place_at((first_s + last_s) / 2)
    half_turn = math.pi / 2 if here.is_ambiguous or there.is_ambiguous else math.pi
    has_bearings = all(each.receiver.has_true_bearings for each in (one, other)) or (
        one.receiver is other.receiver and one.receiver.antennas.has_two_loops
    )
    return is_one_place(
        (near_km, far_km),
        math.hypot(here.distance_sigma_km, there.distance_sigma_km),
        (near_rad - far_rad + half_turn) % (2 * half_turn) - half_turn if has_bearings else None,
        math.radians(math.hypot(here.azimuth_sigma_deg, there.azimuth_sigma_deg)),
        low_km - high_km,
        here.is_tail_only or there.is_tail_only,
    )


def linked(night: Night) -> Night:
    """Return the night with each path's `storm`: the place of the first path that leads to it."""
    storms = [Storm(path, night.receivers[path.receiver], number) for number, path in enumerate(night.paths)]
    distances_km = np.array([path.place.distance_km for path in night.paths])
    numbers = np.arange(len(storms))
    for later, storm in enumerate(storms):
        is_near = np.abs(distances_km[:later] - distances_km[later]) < limits.NEVER_ONE_KM
        for earlier in np.flatnonzero(is_near).tolist():
            if numbers[earlier] != numbers[later] and _are_one(storms[earlier], storm):
                kept, dropped = sorted((numbers[earlier], numbers[later]))
                numbers[numbers == dropped] = kept
    paths = (replace(path, storm=number) for path, number in zip(night.paths, numbers.tolist(), strict=True))
    return replace(night, paths=tuple(paths))


def labelled(night: Night, taken: int) -> tuple[Night, int]:
    """Return the night with a label on each path, and how many are taken then. A storm keeps the one it has.

    The storms of several tweeks come first, in order of time, since the others seldom show in a catalogue.
    """
    members: dict[int, list[float]] = {}
    labels = {path.storm: path.label for path in reversed(night.paths) if path.label}
    for path in night.paths:
        members.setdefault(path.storm, []).extend(path.members.times_s[[0, -1]].tolist())
    for storm, _ in sorted(members.items(), key=lambda pair: (max(pair[1]) - min(pair[1]) < 1, min(pair[1]))):
        if storm not in labels:
            taken += 1
            labels[storm] = f"S{taken}"  # The letter keeps it text in every program.
    return replace(night, paths=tuple(replace(path, label=labels[path.storm]) for path in night.paths)), taken

"""A comparison in a few lines of words."""

from obspy_tweek.calibration.antennas import Antennas
from obspy_tweek.calibration.comparison import Comparison
from obspy_tweek.words import counted, measured

_ERRORS = (
    ("distance_km", "Distance", " km"),
    ("azimuth_deg", "Azimuth", "°"),
    ("position_km", "Position", " km"),
)
_CLOCK_SIGMAS = 2.0  # As for a rotation.


def headline(comparison: Comparison) -> str:
    """Return how many tweeks were matched, and how many chance would match."""
    tweeks, strokes = counted(comparison.tweeks, "tweek"), counted(comparison.strokes, "stroke")
    chance = comparison.chance_matches
    about = "under 0.1" if chance < 0.1 else f"{chance:.{int(chance < 10)}f}"
    return (
        f"Matched {comparison.matched} of {tweeks} to a list of {strokes}. Chance alone would give {about}."
    )


def summary_lines(comparison: Comparison) -> list[str]:
    """Return the matches, the errors, and what was found of the clock and the antennas."""
    lines = [headline(comparison)]
    if comparison.contested:
        lines.append(f"Left out {counted(comparison.contested, 'tweek')} that several strokes would fit.")
    if comparison.errors:
        lines.append("Errors of the catalogue as it stands, which include the network's own:")
    for key, name, unit in _ERRORS:
        if figures := comparison.errors.get(key):
            parts = [f"median {figures['median_absolute']:.1f}{unit}"]
            if "bias" in figures:
                sigma = f" ± {figures['bias_sigma']:.1f}" if "bias_sigma" in figures else ""
                parts.append(f"bias {figures['bias']:+.1f}{sigma}{unit}")
            if "within_2_sigma" in figures:
                parts.append(f"{100 * figures['within_2_sigma']:.0f} % of {figures['count']} within 2 sigma")
            lines.append(f"  {name:9} {', '.join(parts)}")
    if (figures := comparison.errors.get("distance_km")) and figures["storms"] < figures["count"]:
        lines.append(
            f"  A storm counts once in the bias and the shares, which rest on {figures['storms']} paths."
        )
    if comparison.clock_offset_s is not None:
        offset = measured(abs(comparison.clock_offset_s), comparison.clock_offset_sigma_s or 0, " s")
        drift = measured(comparison.clock_drift_ppm or 0, comparison.clock_drift_sigma_ppm or 0, " ppm")
        steady = all(part["start_offset_s"] == part["end_offset_s"] for part in comparison.clock_stretches)
        drift = "with no significant drift" if steady else f"drifting by {drift}"
        side = "ahead of" if comparison.clock_offset_s >= 0 else "behind"
        lines += ["The station:", f"  Clock     {offset} {side} the network, {drift}"]
    if comparison.antennas:
        lines += _antenna_lines(comparison.antennas)
    return lines


def needs_correcting(comparison: Comparison) -> bool:
    """Return whether the clock or the antennas are off by more than their errors."""
    is_off = abs(comparison.clock_offset_s or 0) > _CLOCK_SIGMAS * (comparison.clock_offset_sigma_s or 0)
    if (antennas := comparison.antennas) is None:
        return is_off
    wiring = antennas.swapped_loops, antennas.reversed_loop, antennas.reversed_electric
    return is_off or any((*wiring, antennas.rotated, antennas.unequal, antennas.skewed))


def _antenna_lines(antennas: Antennas) -> list[str]:
    def verdict(significant: bool) -> str:
        return "" if significant else " (not significant)"

    which = "the first" if antennas.reversed_loop == 1 else "the second"
    which = "one" if antennas.reversed_electric is None else which
    faults = {
        "the loops are swapped": antennas.swapped_loops,
        f"{which} loop is reversed": antennas.reversed_loop,
        "the electric channel is reversed": antennas.reversed_electric,
    }
    sound = "no fault" if antennas.swapped_loops is not None else "not fully checked"
    rotation = measured(abs(antennas.rotation_deg), antennas.rotation_sigma_deg, "°")
    side = "clockwise" if antennas.rotation_deg >= 0 else "anticlockwise"
    lines = [
        f"  Wiring    {', and '.join(fault for fault, found in faults.items() if found) or sound}",
        f"  Rotation  the axes are declared {rotation} too far {side}{verdict(antennas.rotated)}",
    ]
    if antennas.gain_ratio is not None and antennas.skew_deg is not None:
        ratio = measured(antennas.gain_ratio, antennas.gain_ratio_sigma or 0, "")
        skew = measured(antennas.skew_deg, antennas.skew_sigma_deg or 0, "°")
        lines.append(f"  Gain      the second loop gives {ratio} times the first{verdict(antennas.unequal)}")
        lines.append(f"  Skew      {skew}{verdict(antennas.skewed)}")
    return lines

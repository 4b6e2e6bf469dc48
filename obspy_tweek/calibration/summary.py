"""A comparison in a few lines of words."""

from obspy_tweek.calibration.accuracy import in_sigmas
from obspy_tweek.calibration.antennas import AntennaFaults
from obspy_tweek.calibration.comparison import Comparison
from obspy_tweek.words import counted, measured

_ERRORS = (
    ("distance", "distance_km", " km"),
    ("azimuth", "azimuth_deg", "°"),
    ("position", "position_km", " km"),
)
_CLOCK_SIGMAS = 2.0  # As for a rotation.


def headline(comparison: Comparison) -> str:
    """Return how many tweeks were matched, and how many chance would match."""
    tweeks, strokes = counted(comparison.tweeks, "tweek"), counted(comparison.strokes, "stroke")
    chance = comparison.chance_matches
    decimals = 1 if chance < 10 else 0
    about = "under 0.1" if chance < 0.1 else f"{chance:.{decimals}f}"
    return (
        f"Matched {comparison.matched} of {tweeks} to a list of {strokes}. Chance alone would give {about}."
    )


def summary_lines(comparison: Comparison) -> list[str]:
    """Return the matches, the errors, and what was found of the clock and the antennas."""
    lines = [headline(comparison)]
    if comparison.contested:
        lines.append(contested_sentence(comparison))
    if errors := error_findings(comparison):
        lines.append("Errors of the catalogue as it stands, which include the network's own:")
        lines += [f"  {name:9} {text}" for name, text in errors.items()]
    if shared := storms_sentence(comparison):
        lines.append(f"  {shared}")
    if station := station_findings(comparison):
        lines.append("The station:")
        lines += [f"  {name:9} {text}" for name, text in station.items()]
    return lines


def contested_sentence(comparison: Comparison) -> str:
    return f"Left out {counted(comparison.contested, 'tweek')} that several strokes would fit."


def error_findings(comparison: Comparison) -> dict[str, str]:
    """Return each kind of error in words."""
    findings = {}
    for kind, key, unit in _ERRORS:
        if not (figures := comparison.errors.get(key)):
            continue
        parts = [f"median {figures['median_absolute']:.1f}{unit}"]
        if "bias" in figures:
            sigma = f" ± {figures['bias_sigma']:.1f}" if "bias_sigma" in figures else ""
            parts.append(f"bias {figures['bias']:+.1f}{sigma}{unit}")
        if len(sizes := in_sigmas(comparison.matches)[kind]):
            parts.append(f"{(sizes <= 2).sum()} of {len(sizes)} within 2 sigma")
        findings[kind.capitalize()] = ", ".join(parts)
    return findings


def storms_sentence(comparison: Comparison) -> str:
    """Return how few independent errors there are, if storms make them fewer than the matches."""
    figures = comparison.errors.get("distance_km")
    if not figures or figures["storms"] == figures["count"]:
        return ""
    paths = counted(int(figures["storms"]), "path")
    return f"A storm's tweeks share an error, so it counts once in the bias, which rests on {paths}."


def station_findings(comparison: Comparison) -> dict[str, str]:
    """Return what was found of the clock and the antennas, in words."""
    findings = {}
    if comparison.clock_offset_s is not None:
        drift = measured(comparison.clock_drift_ppm or 0, comparison.clock_drift_sigma_ppm or 0, " ppm")
        steady = all(part["start_offset_s"] == part["end_offset_s"] for part in comparison.clock_stretches)
        drift = "with no significant drift" if steady else f"drifting by {drift}"
        findings["Clock"] = f"{_clock_offset(comparison)}, {drift}"
    if comparison.antennas:
        findings |= _antenna_findings(comparison.antennas)
    if pairs := comparison.polarity_pairs:
        state = {True: "reversed", False: "right", None: "in doubt"}[comparison.reversed_sign]
        findings["Sign"] = f"{state}: {comparison.polarity_same} of {pairs} polarities are the list's"
    return findings


def faults_of(comparison: Comparison) -> list[str]:
    """Return what is off by more than its error, in the antennas and the clock."""
    faults = []
    if antennas := comparison.antennas:
        faults += _wiring_faults(antennas)
        others = {
            _rotation(antennas): antennas.rotated,
            "the loops' gains differ": antennas.unequal,
            "the loops are out of square": antennas.skewed,
        }
        faults += [fault for fault, found in others.items() if found]
    if comparison.reversed_sign:
        faults.append("the station's sign is reversed, so its polarities are the opposite of the list's")
    if abs(comparison.clock_offset_s or 0) > _CLOCK_SIGMAS * (comparison.clock_offset_sigma_s or 0):
        faults.append(f"the clock is {_clock_offset(comparison)}")
    return faults


def _clock_offset(comparison: Comparison) -> str:
    offset_s = comparison.clock_offset_s or 0
    side = "ahead of" if offset_s >= 0 else "behind"
    return f"{measured(abs(offset_s), comparison.clock_offset_sigma_s or 0, ' s')} {side} the network"


def _wiring_faults(antennas: AntennaFaults) -> list[str]:
    which = "the first" if antennas.reversed_loop == 1 else "the second"
    if antennas.reversed_electric is None:
        which = "one"
    faults = {
        "the loops are swapped": antennas.swapped_loops,
        f"{which} loop is reversed": antennas.reversed_loop,
        "the electric channel is reversed": antennas.reversed_electric,
    }
    return [fault for fault, found in faults.items() if found]


def _rotation(antennas: AntennaFaults) -> str:
    angle = measured(abs(antennas.rotation_deg), antennas.rotation_sigma_deg, "°")
    side = "clockwise" if antennas.rotation_deg >= 0 else "anticlockwise"
    return f"the axes are declared {angle} too far {side}"


def _antenna_findings(antennas: AntennaFaults) -> dict[str, str]:
    def judged(text: str, significant: bool) -> str:
        return text if significant else f"{text} (not significant)"

    sound = "no fault" if antennas.swapped_loops is not None else "not fully checked"
    findings = {
        "Wiring": ", and ".join(_wiring_faults(antennas)) or sound,
        "Rotation": judged(_rotation(antennas), antennas.rotated),
    }
    if antennas.gain_ratio is not None and antennas.skew_deg is not None:
        ratio = measured(antennas.gain_ratio, antennas.gain_ratio_sigma or 0, "")
        findings["Gain"] = judged(f"the second loop gives {ratio} times the first", antennas.unequal)
        findings["Skew"] = judged(
            measured(antennas.skew_deg, antennas.skew_sigma_deg or 0, "°"), antennas.skewed
        )
    return findings

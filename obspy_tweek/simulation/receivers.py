"""Receivers with the faults that real ones have. They are digital filters, which the fit knows nothing of."""

from dataclasses import dataclass

import numpy as np

from obspy_tweek.arrays import Floats


@dataclass(frozen=True)
class Hardware:
    """One kind of receiver. Each one that is drawn from it differs a little."""

    rate_hz: int
    channels: str
    low_cut_hz: float
    low_cut_order: int
    loop_spread: float
    """By what share the loops' gains and corners differ."""
    overload: float = np.inf
    """Where the amplifier saturates, over the height of a usual head."""
    late_samples: int = 0
    """How late the last channel is."""


HARDWARE = {
    "wide": Hardware(48_000, "ZNE", 300, 2, 0.01),
    "unlike": Hardware(44_100, "NE", 800, 4, 0.05),
    "steep": Hardware(32_000, "ZNE", 1250, 8, 0.03),
    "overloaded": Hardware(20_000, "NE", 300, 2, 0.03, overload=1.0),
    "late": Hardware(48_000, "ZNE", 400, 2, 0.02, late_samples=1),
    "mono": Hardware(32_000, "N", 2500, 2, 0.0),
}


def received(
    rows: Floats, rate_hz: float, hardware: Hardware, head: float, random: np.random.Generator
) -> Floats:
    """Return the channels that a receiver makes of Z, N and E, at a rate that is a multiple of its own."""
    from scipy.signal import butter, resample_poly, sosfilt

    channels = []
    for name in hardware.channels:
        spread = 0.25 if name == "Z" else hardware.loop_spread / np.sqrt(2)
        gain, low, high = np.exp(spread * random.normal(size=3))
        sections = np.vstack(
            [
                butter(
                    hardware.low_cut_order, hardware.low_cut_hz * low, "highpass", fs=rate_hz, output="sos"
                ),
                butter(2, min(12_000 * high, 0.45 * rate_hz), fs=rate_hz, output="sos"),
            ]
        )
        channel = gain * sosfilt(sections, rows["ZNE".index(name)])
        if np.isfinite(hardware.overload):
            channel = hardware.overload * head * np.tanh(channel / (hardware.overload * head))
        channels.append(resample_poly(channel, 1, round(rate_hz / hardware.rate_hz)).astype(np.float32))
    channels[-1] = np.roll(channels[-1], hardware.late_samples)
    return np.array(channels)

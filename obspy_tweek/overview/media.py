"""Pictures and sounds as addresses that hold their own data."""

import base64
import io

import numpy as np
from PIL import Image

from obspy_tweek.arrays import Floats
from obspy_tweek.colours import blended
from obspy_tweek.plots.excerpt import LEVELS_DB, wav_bytes

_COLOURS = ("#070d16", "#1d1648", "#5a1a7a", "#a8327d", "#ee5b5e", "#fdae6b", "#fcfdbf")
_JPEG_QUALITY = 62  # Noise compresses badly, and at this a tail is still sharp.


def picture_address(levels_db: Floats, top_db: float = 0.0) -> str:
    """Return a spectrogram as a picture, with the low frequencies at the bottom.

    `top_db` widens the scale, for a tweek so strong that it would be all of the brightest colour.
    """
    shades = blended(_COLOURS, np.arange(256), 0, 255).astype(np.uint8)
    low_db, high_db = LEVELS_DB[0], max(LEVELS_DB[1], top_db)
    numbers = ((levels_db[::-1] - low_db) * (255 / (high_db - low_db))).clip(0, 255).astype(np.uint8)
    file = io.BytesIO()
    Image.fromarray(shades[numbers]).save(file, "JPEG", quality=_JPEG_QUALITY)
    return f"data:image/jpeg;base64,{base64.b64encode(file.getvalue()).decode()}"


def sound_address(sound: Floats) -> str:
    """Return a sound at one byte a sample, whose steps are lost in the recording's own hiss."""
    return f"data:audio/wav;base64,{base64.b64encode(wav_bytes(sound, width=1)).decode()}"


def polyline(x: Floats, y: Floats) -> str:
    """Return the points of an SVG line, without those that are unknown."""
    return " ".join(
        f"{across:.1f},{down:.1f}" for across, down in zip(x, y, strict=True) if np.isfinite(down)
    )

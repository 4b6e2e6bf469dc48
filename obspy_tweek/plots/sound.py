"""A tweek, or a stretch of a recording, as a sound to listen to."""

from pathlib import Path
from typing import Unpack

from obspy_tweek.atomic import staged_file
from obspy_tweek.errors import SettingsError
from obspy_tweek.io.formats.wav import SOUND_MARK
from obspy_tweek.pipeline.picking import Moment, pick_tweek
from obspy_tweek.plots.arguments import StreamOrPath, opened, stretch_around
from obspy_tweek.plots.excerpt import excerpt_of, tweek_excerpt, tweek_sound, wav_bytes
from obspy_tweek.station.settings import StationSettings


def write_sound(
    source: StreamOrPath,
    at: Moment | None = None,
    *,
    path: str | Path,
    duration_s: float | None = None,
    **settings: Unpack[StationSettings],
) -> None:
    """Write a tweek's sound as a WAV file, without the hum. It is for the ear: loud clicks are softened.

    Parameters
    ----------
    source
        A `Stream`, or a file or folder.
    at
        A time, seconds into the file, or one of `detect`'s results. The nearest tweek within half a second is
        used; by default, the strongest.
    path
        The file. One that exists is replaced only if this function wrote it.
    duration_s
        Write so many seconds around `at`, or from the start, whether or not they hold a tweek.
    **settings
        The station's settings, such as `latitude` and `channels`. `StationSettings` lists them.

    Examples
    --------
    >>> import obspy_tweek as tweek
    >>> tweek.write_sound(tweek.simulate(duration_s=1), path="tweek.wav")
    """
    if Path(path).suffix.lower() != ".wav":
        raise SettingsError(f"A sound is written as WAV, so {path} must end in .wav.")
    _refuse_a_recording(Path(path))
    segments, name = opened(source, settings)
    if duration_s is None:
        pick = pick_tweek(segments, at, name)
        sound = tweek_sound(tweek_excerpt(pick.block.segment, pick.frame))
    else:
        sound = excerpt_of(*stretch_around(segments, at, duration_s, name)).without_hum().sound()
    with staged_file(Path(path)) as staged:
        staged.write_bytes(_marked(wav_bytes(sound)))


def _marked(wav: bytes) -> bytes:
    return b"RIFF" + (len(wav) + len(SOUND_MARK) - 8).to_bytes(4, "little") + wav[8:] + SOUND_MARK


def _refuse_a_recording(path: Path) -> None:
    """Replace only a sound that was written here: any other WAV may be someone's only copy of a night."""
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - len(SOUND_MARK), 0))
            ours = file.read() in (SOUND_MARK, b"")
    except OSError:
        return
    if not ours:
        raise SettingsError(
            f"{path} exists and may be a recording, so it is not replaced. Choose another name."
        )

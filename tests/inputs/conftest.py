"""Writers of each format, made from its published layout, so that the readers meet independent files."""

import io
import os
import struct
import warnings
from datetime import UTC, datetime

import numpy as np
import obspy
import pytest
import soundfile
from hypothesis import HealthCheck, settings

from obspy_tweek.io.inputs import open_inputs

START_S = 1_626_304_500  # 2021-07-14T23:15:00Z


class Make:
    """Each writer takes (channels, frames) of int16, and returns a file's bytes."""

    start_ns = START_S * 10**9
    # TWEEK_EXAMPLES=5000 runs the properties at length, on fresh examples.
    examples = int(os.environ.get("TWEEK_EXAMPLES", "0"))

    @staticmethod
    def noise(channels=2, frames=5000, seed=0):
        return np.random.default_rng(seed).normal(0, 500, (channels, frames)).astype(np.int16)

    @staticmethod
    def sound(data, rate=48000, kind="WAV", subtype="PCM_16", **options):
        file = io.BytesIO()
        with soundfile.SoundFile(file, "w", rate, len(data), subtype, format=kind, **options) as sound:
            for first in range(0, data.shape[1], 8192):
                sound.write(data[:, first : first + 8192].T / 32768)
        return file.getvalue()

    @staticmethod
    def wav(data, rate=48000, before=(), after=(), size=None):
        def chunks(pairs):
            return b"".join(n + struct.pack("<I", len(b)) + b + b"\0" * (len(b) % 2) for n, b in pairs)

        form = struct.pack("<HHIIHH", 1, len(data), rate, rate * 2 * len(data), 2 * len(data), 16)
        samples = data.T.astype("<i2").tobytes()
        body = b"WAVE" + chunks([(b"fmt ", form), *before]) + b"data"
        body += struct.pack("<I", len(samples) if size is None else size) + samples + chunks(after)
        return b"RIFF" + struct.pack("<I", len(body) if size is None else size) + body

    @staticmethod
    def vlfrx(data, rate=48000, start_s=START_S, dtype="<i2", capacity=1024, correction=1.0, relative=False):
        flags = {"<f8": 0, "<f4": 2, "<i1": 4, "<i2": 6, "<i4": 8}[dtype] | relative
        blocks = []
        for first in range(0, data.shape[1], capacity):
            part = data[:, first : first + capacity]
            payload = np.zeros((capacity, len(data)), dtype)
            payload[: part.shape[1]] = part.T
            time = divmod(start_s * 10**9 + round(first * 1e9 / (rate * correction)), 10**9)
            fields = (27859, flags, capacity, len(data), rate, *time, 1, part.shape[1], 0, correction)
            blocks.append(struct.pack("<i6I3id", *fields) + payload.tobytes())
        return b"".join(blocks)

    @staticmethod
    def vr2(data, start_s=START_S, code=4, rate=40000, locked=True):
        frames, packets = 4096 // len(data), []
        for first in range(0, data.shape[1] - frames + 1, frames):
            whole, fraction = divmod(first, rate)
            t = datetime.fromtimestamp(start_s + whole, UTC)
            stamp = (t.year - 2000, t.month, t.day, t.hour, t.minute, t.second, int(fraction / rate * 12.8e6))
            header = struct.pack("<H6BI2B", 0xA116, *stamp, code, 2 ** len(data) - 1 + 128 * locked)
            packets.append(header + data[:, first : first + frames].T.astype("<i2").tobytes())
        return b"".join(packets)

    @staticmethod
    def awesome(row, channel=0, year=2010, second=0, **changes):
        from scipy.io import savemat

        number = np.float64 if year == 2010 else np.int16
        parts = zip(
            ("year", "month", "day", "hour", "minute", "second"), (2021, 7, 14, 23, 15, second), strict=True
        )
        values = {f"start_{name}": number(value) for name, value in parts}
        place = (-23.1853, -46.5583) if year == 2010 else (b"23,11.1180,S", b"046,33.4980,W")
        values |= {"latitude": place[0], "longitude": place[1], "station_name": b"Brazil 1"}
        values |= {"Fs": 100000.0 if year == 2010 else np.int32(100000), "is_broadband": number(1)}
        values |= {"adc_channel_number": number(channel), **changes, "data": row.astype(np.int16)}
        values = {k: np.frombuffer(v, np.uint8) if isinstance(v, bytes) else v for k, v in values.items()}
        file = io.BytesIO()
        savemat(file, values, format="4", oned_as="column")
        return file.getvalue()

    @staticmethod
    def stream(data, codes=("JFN", "JFE"), rate=48000, start_s=START_S, **stats):
        header = {"network": "XX", "station": "VLF", "sampling_rate": rate, "starttime": start_s, **stats}
        pairs = zip(data, codes, strict=True)
        return obspy.Stream([obspy.Trace(row.astype(np.int32), {**header, "channel": c}) for row, c in pairs])

    @staticmethod
    def seed(stream, kind="MSEED", **options):
        file = io.BytesIO()
        stream.write(file, kind, **options)
        return file.getvalue()

    @staticmethod
    def text(data, rate=48000):
        rows = (f"{n / rate * 1000:.4f},{','.join(map(str, row))}\n" for n, row in enumerate(data.T.tolist()))
        return (
            "Time (ms)," + ",".join(f"CH{n + 1}" for n in range(len(data))) + "\n" + "".join(rows)
        ).encode()


settings.register_profile(
    "inputs",
    max_examples=Make.examples or 30,
    derandomize=not Make.examples,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture(scope="session")
def make():
    return Make


@pytest.fixture
def folder(tmp_path):
    """Writes files, opens them, and keeps what was warned of."""

    class Folder:
        path = tmp_path
        warned = ""

        def write(self, name, content):
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            return path

        def open(self, *names, **settings):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                inputs = open_inputs([tmp_path / name for name in names or [""]], **settings)
            self.warned = "\n".join(str(warning.message) for warning in caught)
            return inputs

        def segment(self, *names, **settings):
            inputs = self.open(*names, **settings)
            assert not inputs.problems
            (segment,) = inputs.segments
            return segment

        def samples(self, *names, **settings):
            segment = self.segment(*names, **settings)
            return segment.read(0, segment.frames)

    return Folder()

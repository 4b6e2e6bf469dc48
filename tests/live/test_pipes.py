"""A pipe gives the rows that `locate` gives, whatever happens to its bytes on the way."""

import json
import os
import struct
import threading
import time
import warnings
from copy import copy

import numpy as np
import pandas as pd
import pytest

import obspy_tweek as tweek
from obspy_tweek.io.contents import SampleRun
from obspy_tweek.io.notices import Notices
from obspy_tweek.live import decoding, pipe
from obspy_tweek.live.decoding import RAW_TYPES, UNREADABLE, SampleForm
from obspy_tweek.live.pipe import ArrivedRun, Backlog, Clock


def decoded(data, raw=None, channels=3):
    """Send bytes through a real pipe, in writes that end within frames. Return the frames and complaints."""
    reader, writer = os.pipe()

    def send():
        with os.fdopen(writer, "wb", buffering=0) as file:
            for first in range(0, len(data), 1001):
                file.write(data[first : first + 1001])

    threading.Thread(target=send, daemon=True).start()
    said, form = [], raw and SampleForm.of(decoding.raw_type(raw), channels, 16000)
    runs, _ = decoding.runs_in(decoding.PipeBytes(reader), form, said.append)
    parts = [
        np.full((channels, run.frames), np.nan)
        if run.samples is UNREADABLE
        else run.samples.read(0, run.frames)
        for run in runs
    ]
    os.close(reader)
    return np.concatenate(parts, axis=1).T, " ".join(said)


def stored(frames, name):
    order, width = "big" if name.endswith("be") else "little", int(name.strip("usflbe")) // 8
    if name[0] == "f":
        return frames.astype(f"{'>' if order == 'big' else '<'}f{width}").tobytes()
    values = frames.ravel().astype(int) + (128 if name == "u8" else 0)
    return b"".join(value.to_bytes(width, order, signed=name != "u8") for value in values.tolist())


@pytest.mark.parametrize("name", RAW_TYPES)
def test_every_raw_type_is_read(sent, name):
    frames = sent.between(0, 0.4) // (256 if name.endswith("8") else 1)
    assert (decoded(stored(frames, name), name)[0] == frames).all()


@pytest.mark.parametrize("declared", [None, 0, 600, 0x7FFFF000, 0xFFFFFFFF])
def test_a_wav_is_read_to_its_end_whatever_length_it_declares(sent, declared):
    assert (decoded(sent.wav(0, 0.5, declared))[0] == sent.between(0, 0.5)).all()


@pytest.mark.parametrize(
    ("declared", "cut", "trailer"),
    [(None, 0, b"LIST\4\0\0\0INFO"), (None, 4, b""), (0, 0, b""), (0x7FFFF000, 1, b""), (0xFFFFFFFF, 3, b"")],
)
def test_a_second_header_never_rotates_the_channels(sent, declared, cut, trailer):
    first = sent.wav(0, 0.5, declared)
    frames, _ = decoded(first[: len(first) - cut] + trailer + sent.wav(0.5, 1, declared))
    assert (frames == np.delete(sent.between(0, 1), [7999] if cut else [], axis=0)).all()


@pytest.mark.parametrize(("magic", "order"), [(b".snd", ">"), (b"dns.", "<")])
@pytest.mark.parametrize("raw", [None, "s16le"])
def test_au_is_read_by_its_header(sent, magic, order, raw):
    header = magic + struct.pack(f"{order}5I", 28, 0xFFFFFFFF, 3, 16000, 3) + b"note"
    frames, said = decoded(2 * (header + sent.between(0, 0.5).astype(f"{order}i2").tobytes()), raw)
    assert (frames == np.tile(sent.between(0, 0.5), (2, 1))).all()
    assert ("Leave out --raw" in said) == bool(raw)


@pytest.mark.parametrize("raw", [None, "s32le", "S24_LE"])
def test_24_bits_under_an_empty_byte_get_their_sign(sent, raw):
    frames = sent.between(0, 0.5).astype("<i4") << 8
    header = b"" if raw else sent.wav(0, 0, 0, "PCM_32")
    assert (decoded(header + (frames & 0xFFFFFF).tobytes(), raw)[0] == frames).all()


@pytest.mark.parametrize(
    ("true", "given"),
    [("s16be", "s16le"), ("s32be", "s32le"), ("s24le", "s16le"), ("f32le", "s16le"), ("s16le", "f32le")],
)
def test_a_wrong_sample_type_is_named_and_gives_no_samples(sent, true, given):
    scale = {"s24le": 251, "s32be": 65521, "f32le": 1 / 30011}.get(true, 1)
    frames, said = decoded(stored(sent.between(0, 1).astype(int) * scale, true), given)
    assert "byte order" in said
    assert np.isnan(frames[:-2048]).all()


def test_a_loud_transmitter_and_an_idle_channel_make_sense():
    carrier = 0.45 * np.cos(0.93 * np.pi * np.arange(9000))
    idle = np.random.default_rng(0).integers(-1, 2, 9000) / 32768
    frames = np.column_stack([carrier, idle])
    for name, scale in (("s16le", 32768), ("f32le", 1)):
        assert not decoded(stored(frames * scale, name), name, 2)[1]


def test_after_a_lost_byte_the_samples_come_into_step_again(sent):
    data = sent.between(0, 2).tobytes()
    frames, said = decoded(data[:60_001] + data[60_002:], "s16le")
    assert "into step again" in said
    assert (frames[-15_000:] == sent.between(0, 2)[-15_000:]).all()


def test_a_lost_sample_is_named_and_gives_no_wrong_azimuth(live, sent, monkeypatch):
    monkeypatch.setattr("obspy_tweek.live.session._POLL_S", 30)  # All comes at once, as after a hold-up.
    data, settings = sent.frames.tobytes(), sent.settings | {"rate": sent.rate_hz, "start": sent.start}
    run = live(data[: 96_000 * 5] + data[96_000 * 5 + 2 :], settings, raw="s16le")
    assert "has lost a sample" in run.said
    azimuths_deg = run.rows.azimuth_deg.dropna()
    assert (azimuths_deg.between(60, 80) | azimuths_deg.between(190, 210)).all()


def test_at_the_recorders_pace_a_lost_sample_turns_the_azimuths_of_three_seconds_at_most(sent):
    slipped, locator = copy(sent), tweek.LiveLocator(**sent.site)
    slipped.frames = np.delete(sent.frames, 5 * 3 * sent.rate_hz)[:-2].reshape(-1, 3)
    with pytest.warns(tweek.TweekWarning, match="wrong order"):
        parts = [locator.feed(slipped.stream(second, second + 1)) for second in range(14)]
        rows = pd.concat([*parts, locator.finish()]).query("status == 'ok'")
    is_true = rows.azimuth_deg.between(60, 80) | rows.azimuth_deg.between(190, 210)
    assert is_true[rows.offset_s < 5].all()
    assert sent.true_s.max() > 12
    assert rows[rows.offset_s > 8].azimuth_deg.isna().all()


def test_a_muted_input_is_named_in_a_warning_and_on_the_page(live, sent, tmp_path):
    run = live(bytes(96_000 * 4), sent.settings | {"rate": sent.rate_hz}, raw="s16le")
    assert "is muted" in run.said
    assert "The input is muted" in (tmp_path / "out/latest.html").read_text("utf-8")
    assert set(pd.read_csv(run.nights[0] / "health.csv").faults) == {"muted"}


def test_only_a_start_that_is_done_already_is_called_so(live, sent):
    def said(start):
        return live(sent.wav(0, 2), sent.settings | {"start": start}, method="count").said

    assert "earlier run" not in said(sent.start) + said(sent.start + 2) + said(sent.start + 60)
    assert "from 2021-03-19T23:00:03Z on that an earlier run has done" in said(sent.start + 3)


def test_a_piped_wav_gives_locates_rows_a_line_each_and_a_whole_folder(live, sent):
    run = live(sent.wav(declared=0x7FFFF000), sent.settings | {"start": sent.start})
    sent.check(run.rows)
    assert [night.name for night in run.nights] == ["2021-03-19"]
    assert len(run.lines) == len(run.rows) + 1
    assert "counted in samples" in run.said
    assert tweek.storms(run.nights[0]).azimuth_deg.round(-1).sort_values().tolist() == [70, 200]
    (recording := run.nights[0].parent / "night.wav").write_bytes(sent.wav(0, 2))
    located = tweek.locate_files(
        recording, run.nights[0].parent / "located", **sent.settings, start=sent.start
    )
    for path in located.folder.glob("[!.]*"):
        own = (run.nights[0] / path.name).read_bytes()
        if path.suffix == ".csv":
            assert own.splitlines()[0] == path.read_bytes().splitlines()[0]
            assert len(own.splitlines()) > 1
        if path.name == "run.json":
            assert json.loads(own).keys() == json.loads(path.read_bytes()).keys()


def test_raw_samples_take_the_computers_clock_and_say_so(live, sent):
    run = live(sent.between(0, 4).tobytes(), sent.settings | {"rate": sent.rate_hz}, raw="s16le")
    assert "good to about a second" in run.said
    zero_s = run.rows.time.map(lambda moment: moment.timestamp()) - run.rows.offset_s
    assert np.ptp(zero_s) < 1e-4
    assert abs(zero_s.iloc[0] - time.time()) < 60


def test_breaks_in_the_stamps_and_garbage_are_reported_and_survived(live, sent):
    data = sent.vlfrx(0, 5) + b"noise" * 99 + sent.vlfrx(7, 11) + sent.vlfrx(9, 14)
    run = live(data, sent.settings)
    sent.check(run.rows, but=(5, 7))
    for words in ("495 bytes", "a break of 2 s, from 2021-03-19T23:00:05Z", "go back by 2 s"):
        assert words in run.said


def test_one_wrong_stamp_in_the_future_does_not_silence_what_follows(live, sent):
    data = sent.vlfrx(0, 2) + sent.vlfrx(2, 2.5, shift_s=3600) + sent.vlfrx(2.5, 8)
    sent.check(live(data, sent.settings).rows, last_s=8, but=(2, 2.5))


@pytest.mark.parametrize(
    ("data", "settings", "raw", "error", "words"),
    [
        (bytes(999), {}, None, tweek.InputError, "--raw"),
        (bytes(999), {}, "s16le", tweek.SettingsError, "--rate"),
        (bytes(999), {"rate": 48000}, "s17", tweek.SettingsError, "s16le"),
        (b"OggS" + bytes(999), {}, None, tweek.InputError, "vtvorbis"),
        (b"caff\0\1" + bytes(999), {"rate": 48000}, "s16le", tweek.InputError, "write WAV"),
        (b"RIFF\0\0\0\0WAVEfmt \20\0\0\0", {}, None, tweek.InputError, "cut or garbled"),
        (b".snd" + struct.pack(">5I", 24, 0, 1, 8000, 1), {}, None, tweek.InputError, "plain PCM"),
        (b".snd" + struct.pack(">5I", 24, 0, 3, 4000, 2) + bytes(400), {}, None, tweek.InputError, "too low"),
        (
            b".snd" + struct.pack(">5I", 24, 0, 3, 8000, 2) + bytes(400),
            {"channels": "Z,N,E"},
            None,
            tweek.InputError,
            "has 2 channels",
        ),
    ],
    ids=range(9),
)
def test_a_pipe_that_cannot_be_used_is_refused_with_the_remedy(live, data, settings, raw, error, words):
    with pytest.raises(error, match=words):
        live(data, settings, raw=raw)


def test_a_stalled_pipe_gives_up_its_rows_is_reported_and_goes_on(live, sent, tmp_path, monkeypatch):
    monkeypatch.setattr("obspy_tweek.live.pipe.PAUSE_S", 0.1)
    monkeypatch.setattr("obspy_tweek.live.pipe.Pipe.stall_s", 0.1)
    reader, writer = os.pipe()
    first_s = sent.tweeks.offset_s.iloc[0] + 1.2
    assert first_s < 3

    def send():
        with os.fdopen(writer, "wb", buffering=0) as file:
            file.write(sent.vlfrx(0, first_s))
            while not any(b",ok," in path.read_bytes() for path in tmp_path.glob("out/*/tweeks.csv")):
                time.sleep(0.02)
            while "The input has stalled" not in (tmp_path / "out/latest.html").read_text("utf-8"):
                time.sleep(0.02)
            file.write(sent.vlfrx(first_s, 6))

    threading.Thread(target=send, daemon=True).start()
    deadline_s = time.monotonic() + 120
    run = live(reader, sent.settings, lambda: time.monotonic() > deadline_s)
    sent.check(run.rows, last_s=6)
    assert "has stalled" in run.said
    assert "is back" in run.said
    assert "The run has ended" in (tmp_path / "out/latest.html").read_text("utf-8")


def read_of(second, arrival_s, length_s=1.0):
    """Return the samples from some second on, as they came at a Unix time."""
    run = SampleRun(UNREADABLE, round(100 * length_s), 100.0, round(1e9 * second))
    return ArrivedRun(run, round(1e9 * arrival_s) - run.end_ns, arrival_s)


def test_a_live_source_is_never_kept_waiting_and_what_is_dropped_is_counted(monkeypatch):
    now_s = [0.0]
    monkeypatch.setattr(pipe.time, "monotonic", lambda: now_s[0])
    waiting = Backlog(is_file=False)
    for second in range(100):
        now_s[0] += 1
        waiting.put(read_of(second, second))
    assert [read.steady_s for read in waiting.take(0)[0]] == list(range(40, 100))
    assert waiting.dropped_s == 40


def test_the_operator_is_told_how_much_was_dropped(live, sent, monkeypatch):
    monkeypatch.setattr(pipe, "_BACKLOG_S", 4)
    monkeypatch.setattr(Backlog, "_is_ahead", lambda _: False)
    take = Backlog.take
    monkeypatch.setattr(Backlog, "take", lambda self, _: take(self, 9) if self._is_closed else ([], False))
    run = live(sent.vlfrx(), sent.settings)
    assert "so 10.2 s of input have been dropped" in run.said
    sent.check(run.rows, first_s=10.3)


def test_a_recording_that_is_played_fast_waits_and_loses_nothing():
    waiting, taken, has_ended = Backlog(is_file=False), [], False
    threading.Thread(
        target=lambda: [*(waiting.put(read_of(n, n)) for n in range(200)), waiting.close()]
    ).start()
    while not has_ended:
        reads, has_ended = waiting.take(1)
        taken += [read.steady_s for read in reads]
        assert len(reads) <= 60
    assert taken == list(range(200))


def clock_errors_s(taken_s, arrivals_s):
    """Return by how much the clock misses the true times of some quarter seconds."""
    clock, runs = Clock(Notices()), []
    with warnings.catch_warnings(action="ignore"):
        for number, arrival_s in enumerate(1e9 + arrivals_s):
            runs += clock.timed([read_of(number / 4, arrival_s, 0.25)], arrival_s)
    return np.array([run.start_ns for run in runs]) / 1e9 - 1e9 - taken_s[: len(runs)]


@pytest.mark.parametrize("drift", [-2e-4, 2e-4])
def test_times_stay_with_the_computers_clock_while_the_sound_card_drifts_and_loses_samples(drift):
    taken_s = np.arange(20_000) / 4 * (1 + drift)
    taken_s[10_000:] += 30
    errors_s = clock_errors_s(
        taken_s, taken_s + 0.25 + np.random.default_rng(0).uniform(0, 0.02, len(taken_s))
    )
    assert len(errors_s) > len(taken_s) - 10
    assert abs(errors_s).max() < 0.6


@pytest.mark.parametrize(("stall_s", "pace"), [(1, 1000), (4, 2), (40, 1000), (10, 1.2)])
def test_a_stall_and_a_burst_move_no_time(stall_s, pace):
    taken_s = np.arange(400) / 4
    held_up_s = np.where(taken_s < 5, 0, 5 + stall_s + (taken_s - 5) / pace)
    errors_s = clock_errors_s(taken_s, np.maximum(taken_s + 0.25, held_up_s))
    assert errors_s == pytest.approx(np.zeros(400), abs=1e-3)


def test_samples_are_not_taken_for_old_ones_when_the_computers_clock_is_set_back(live, sent, monkeypatch):
    monkeypatch.setattr(pipe.time, "time_ns", lambda: sent.start.ns)
    for first_s in (0, 2):
        (night,) = live(sent.wav(first_s, first_s + 2), sent.settings, method="count").nights
    assert json.loads((night / "run.json").read_text())["recorded_s"] == 4

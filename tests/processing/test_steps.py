import numpy as np
import obspy
import pytest
from obspy.signal.trigger import trigger_onset

import obspy_tweek as tweek


@pytest.mark.parametrize("mains_hz", [50.0, 50.9, 60.0])
def test_drifting_hum_is_found_and_removed_down_to_the_noise(night, mains_hz):
    humming = night(6).hum(mains_hz).stream()
    assert humming[0].data.std() > 40
    for trace in tweek.dehum(humming):
        assert trace.data[12_000:-12_000].std() < 1.25
        assert "dehum" in trace.stats.processing[-1]


def test_removing_hum_leaves_a_tweek_and_plain_noise_alone(night):
    clean = night(4).tweek(2.0)
    before = clean.stream()[1].data.copy()
    assert tweek.dehum(clean.stream())[1].data == pytest.approx(before, abs=1e-3)
    tail = slice(48_100, 48_700)
    after = tweek.dehum(clean.hum().stream())[1].data
    assert np.corrcoef(after[tail], before[tail])[0, 1] > 0.98


def test_obspy_finds_the_filter_and_the_trigger(night):
    stream = night(3).tweek(1.5).hum().stream("N").filter("dehum")
    assert stream[0].data[6000:30_000].std() < 1.3
    onsets = trigger_onset(stream.trigger("sferic", df=night.rate_hz)[0].data, 1000, 2)
    assert onsets[0, 0] / night.rate_hz == pytest.approx(1.5, abs=5e-4)


@pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")
def test_a_sferic_on_a_loud_whistler_is_no_tweek(night):
    recording = night(8).sferics(400)
    for at_s in np.arange(0, 7, 1.5):
        for _ in range(4):
            recording.whistler(at_s)
    assert not (tweek.locate(recording.stream(), **night.site).status == "ok").any()


def test_a_loud_daytime_sferic_is_not_located():
    for distance_km in (700, 1150, 1800):
        stream = tweek.simulate(distance_km, h_prime_km=75.2, beta_per_km=0.42, snr_db=35, rate_hz=48_000)
        assert tweek.waveform(stream).reason in ("on_bound", "no_tail")


def test_read_takes_a_part_by_time_and_leaves_the_clock_alone(night, tmp_path):
    path = night(3).tweek(0.5).tweek(2.0, 2500).save(tmp_path)
    whole = tweek.read(path)
    first, last = whole[0].stats.starttime + 1.5, whole[0].stats.starttime + 2.6
    part = tweek.read(path, starttime=first, endtime=str(last))
    assert (part[0].stats.starttime, part[0].stats.endtime) == (first, last)
    assert np.array_equal(part[0].data, whole.slice(first, last)[0].data)
    (found,) = tweek.detect(part)
    assert found.offset_s == pytest.approx(2.0, abs=3e-4)
    assert tweek.waveform(whole, found).distance_km == pytest.approx(2500, rel=0.02)
    assert "at 2.000 s" in tweek.plot_tweek(whole, found).get_suptitle()
    with pytest.raises(tweek.InputError, match="has no samples from 2030"):
        tweek.read(path, starttime="2030-01-01")
    with pytest.raises(tweek.SettingsError, match=r"Give an obspy\.Stream, not ndarray"):
        tweek.locate(whole[0].data)


def test_tweeks_are_told_from_sferics_hum_and_whistlers(night):
    recording = night(10).hum().sferics(200).whistler(1.2).whistler(6.0)
    assert not (tweek.locate(recording.stream(), **night.site).status == "ok").any()
    onsets_s = [0.7, 4.0, 4.06, 9.2]
    for onset_s, distance_km in zip(onsets_s, [600, 1500, 2200, 3500], strict=True):
        recording.tweek(onset_s, distance_km)
    table = tweek.locate(recording.stream(), **night.site).query("status == 'ok'")
    assert table.offset_s.tolist() == pytest.approx(onsets_s, abs=4e-4)
    assert table.distance_km.tolist() == pytest.approx([600, 1500, 2200, 3500], rel=0.02)


def test_detection_gives_each_onset_and_its_strength():
    (found,) = tweek.detect(tweek.simulate(snr_db=30))
    assert abs(found.time - obspy.UTCDateTime("1991-01-22T02:02:06")) < 2e-4
    assert found.snr_db == pytest.approx(30, abs=1.5)


@pytest.mark.parametrize("azimuth_deg", [3, 100, 200, 290])
def test_the_head_gives_the_azimuth_and_two_loops_only_its_axis(azimuth_deg):
    stream = tweek.simulate(1500, azimuth_deg, latitude=48.4, longitude=19.6)
    full, loops = tweek.azimuth(stream), tweek.azimuth(stream.select(channel="JF?"))
    assert (full.azimuth_deg, full.ambiguous) == (pytest.approx(azimuth_deg, abs=1.5), False)
    assert (loops.azimuth_deg, loops.ambiguous) == (pytest.approx(azimuth_deg % 180, abs=1.5), True)
    hinted = tweek.azimuth(stream.select(channel="JF?"), toward=azimuth_deg + 40)
    assert hinted.azimuth_deg == pytest.approx(azimuth_deg, abs=1.5)


def test_rotation_puts_the_flat_guides_whole_field_across_the_path():
    stream = tweek.simulate(guide="flat", snr_db=60)
    before = stream.copy()
    vertical, radial, transverse = tweek.rotate_to_path(stream)
    assert [trace.id[-1] for trace in (vertical, radial, transverse)] == list("ZRT")
    assert radial.data.std() < 0.01 * transverse.data.std()
    assert np.corrcoef(vertical.data[490:520], transverse.data[490:520])[0, 1] < -0.99
    assert "rotate_to_path" in radial.stats.processing[-1]
    assert stream == before


@pytest.mark.parametrize(("latitude", "sign"), [(55, 1), (-50, -1)])
def test_the_head_is_linear_and_the_tail_left_handed(latitude, sign):
    found = tweek.polarisation(tweek.simulate(1500, 80, latitude=latitude, longitude=130, snr_db=50))
    assert abs(found.ellipticity[0]) < 0.1
    assert found.axis_deg[0] == pytest.approx(170, abs=3)
    assert sign * np.median(found.ellipticity[(found.delay_s > 0.01) & (found.delay_s < 0.025)]) > 0.6


@pytest.mark.parametrize("height_km", [84, 95])
def test_the_tail_gives_the_cutoff(height_km):
    found = tweek.tail_cutoff(tweek.simulate(3000, height_km=height_km, guide="flat", snr_db=40))
    assert found.cutoff_hz == pytest.approx(299_792.458 / (2 * height_km), abs=2 * found.cutoff_sigma_hz)
    assert found.cutoff_sigma_hz < 10


def test_a_step_finds_the_tweek_at_a_time_and_says_when_there_is_none(night):
    stream = night(3).tweek(0.5, azimuth_deg=30).tweek(2.0, azimuth_deg=300).stream()
    assert tweek.azimuth(stream, at=0.5).azimuth_deg == pytest.approx(30, abs=2)
    assert tweek.azimuth(stream, at="2021-07-14T23:15:02").azimuth_deg == pytest.approx(300, abs=2)
    with pytest.raises(tweek.InputError, match="no tweek within"):
        tweek.azimuth(stream, at=1.25)
    with pytest.raises(tweek.InputError, match="two loops"):
        tweek.azimuth(stream.select(channel="JQZ"))
    assert tweek.phase(night(1).stream()).reason == "no_tail"


@pytest.mark.parametrize(
    "wrong", [{"distance_km": 50}, {"guide": "round"}, {"time": "soon"}, {"rate_hz": 100}]
)
def test_a_simulation_refuses_what_it_cannot_do(wrong):
    with pytest.raises(tweek.SettingsError, match=next(iter(wrong))):
        tweek.simulate(**wrong)

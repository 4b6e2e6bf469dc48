import numpy as np
import pandas as pd
import pytest

import obspy_tweek as tweek
from obspy_tweek import sample_data
from obspy_tweek.waveguide.flat import phase_lead_rad

pytestmark = pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")
SITE = {"latitude": 48.4, "longitude": 19.6}


@pytest.mark.parametrize("method", ["interference", "count", "sonogram", "phase"])
@pytest.mark.parametrize(("distance_km", "height_km"), [(1100, 86), (2070, 90), (3500, 94)])
def test_each_flat_wall_method_solves_the_flat_guide(method, distance_km, height_km):
    found = getattr(tweek, method)(tweek.simulate(distance_km, height_km=height_km, guide="flat", snr_db=42))
    assert found.distance_km == pytest.approx(distance_km, rel=0.06)
    assert found.height_km == pytest.approx(height_km, abs=0.5)
    assert found.azimuth.azimuth_deg == pytest.approx(60, abs=0.5)


def test_interference_returns_the_extrema_where_the_modes_cancel_and_add():
    found = tweek.interference(tweek.simulate(guide="flat", snr_db=45))
    assert len(found.minima_hz) >= 5
    assert np.cos(phase_lead_rad(np.array(found.minima_hz), 2070, 90)).max() < -0.8
    assert np.cos(phase_lead_rad(np.array(found.maxima_hz), 2070, 90)).min() > 0.8


def test_the_ripple_methods_decline_where_mode_0_has_faded():
    stream = tweek.simulate(3800, 90, beta_per_km=0.6, **SITE)
    assert tweek.interference(stream).reason == tweek.count(stream).reason == "no_ripples"
    assert tweek.interference(stream).distance_km is None


def test_auto_takes_flat_walls_only_when_they_explain_the_record_better():
    methods = [tweek.locate(tweek.simulate(guide=guide)).method[0] for guide in ("flat", "magnetised")]
    assert methods == ["interference", "waveform"]


def test_the_waveform_fit_matches_an_independent_solver():
    """The sample cruise comes from another program, which integrates the fields and assumes no modes."""
    files = sorted(sample_data.CRUISE.glob("*.mseed"))[:4]  # The demo's test takes the whole voyage.
    found = tweek.locate(tweek.read(files))
    truth = pd.read_csv(sample_data.CRUISE_ANSWERS)[: len(found)]
    assert len(found) > 40
    assert (found.status == "ok").all()
    errors_km = (found.distance_km - truth.distance_km).abs()
    assert (errors_km / truth.distance_km).median() < 0.004
    assert (errors_km / truth.distance_km).quantile(0.9) < 0.015
    assert (found.height_km - truth.height_km).abs().quantile(0.9) < 0.3
    assert ((found.azimuth_deg - truth.azimuth_deg + 180) % 360 - 180).abs().median() < 0.4
    assert (found.beta_per_km - truth.beta_per_km).abs().median() < 0.05
    assert (found.h_prime_km - truth.h_prime_km).abs().median() < 0.3
    assert 0.55 < (errors_km < found.distance_sigma_km).mean() < 0.92
    assert (errors_km < 2 * found.distance_sigma_km).mean() > 0.88


@pytest.mark.parametrize(
    ("rate_hz", "share"), [(8000, 0.15), (11_025, 0.05), (20_000, 0.01), (192_000, 0.01)]
)
def test_the_waveform_fit_works_at_any_rate(rate_hz, share):
    found = tweek.waveform(tweek.simulate(1800, 250, rate_hz=rate_hz, snr_db=38, **SITE))
    assert abs(found.distance_km - 1800) < min(share * 1800, 3 * found.distance_sigma_km)


@pytest.mark.parametrize("distance_km", [300, 6000])
def test_the_waveform_fit_reaches_near_and_far(distance_km):
    found = tweek.waveform(tweek.simulate(distance_km, 280, duration_s=0.15, snr_db=38, **SITE))
    assert found.distance_km == pytest.approx(distance_km, rel=0.02)


@pytest.mark.parametrize(("distance_km", "azimuth_deg"), [(8000, 150), (7000, 280)])
def test_a_very_far_tweek_owns_to_its_doubt(distance_km, azimuth_deg):
    found = tweek.waveform(tweek.simulate(distance_km, azimuth_deg, duration_s=0.15, snr_db=38, **SITE))
    assert found.distance_km == pytest.approx(distance_km, abs=2 * found.distance_sigma_km)


@pytest.mark.parametrize("azimuth_deg", [250, 280])
def test_the_farthest_tweeks_from_the_west_are_refused_or_own_to_their_doubt(azimuth_deg):
    found = tweek.waveform(tweek.simulate(8000, azimuth_deg, duration_s=0.15, snr_db=38, **SITE))
    assert found.reason == "poor_fit" or abs(found.distance_km - 8000) < 2 * found.distance_sigma_km


def test_the_waveform_fit_bears_a_clipped_head_and_a_sferic_in_the_tail():
    stream = tweek.simulate(2500, 250, h_prime_km=85, beta_per_km=0.7, **SITE)
    for trace in stream:
        trace.data[1700:1740] += 0.15 * np.hanning(40) * np.sin(0.45 * np.arange(40))
        trace.data = trace.data.clip(-0.15, 0.15)
    found = tweek.waveform(stream)
    assert abs(found.distance_km - 2500) < min(100, 3 * found.distance_sigma_km)


@pytest.mark.parametrize("scale", [1e-14, 1e9])
def test_the_samples_unit_does_not_matter(scale):
    stream = tweek.simulate()
    for trace in stream.select(channel="JF?"):
        trace.data = trace.data * scale
    assert tweek.waveform(stream).distance_km == pytest.approx(2070, rel=0.01)


@pytest.mark.parametrize("azimuth_deg", [80, 260])
def test_two_loops_suffice_where_east_and_west_differ(azimuth_deg):
    found = tweek.waveform(tweek.simulate(2000, azimuth_deg, **SITE).select(channel="JF?"))
    assert not found.azimuth.ambiguous
    assert found.azimuth.azimuth_deg == pytest.approx(azimuth_deg, abs=1)


@pytest.mark.parametrize("row", "ZN")
def test_one_unknown_channel_from_an_unknown_site_gives_distance_and_height(night, row):
    stream = night(0.3).tweek(0.1, 1700, size=8).stream(row)
    stream[0].stats.channel = ""
    found = tweek.waveform(stream)
    assert found.distance_km == pytest.approx(1700, rel=0.03)
    assert found.height_km == pytest.approx(90, abs=0.5)
    assert found.azimuth is None


def test_a_record_that_no_uniform_guide_fits_gets_wider_sigmas_and_no_profile():
    stream = tweek.simulate(3000, 250, **SITE)
    clean = tweek.waveform(stream)
    for trace in stream:
        trace.data[505:650] = 0.2 * np.tanh(40 * trace.data[505:650][::-1])
    found = tweek.waveform(stream)
    assert found.distance_sigma_km > 5 * clean.distance_sigma_km
    assert found.distance_km == pytest.approx(3000, abs=2 * found.distance_sigma_km)
    assert found.beta_per_km is None


def test_a_clipped_head_leaves_an_honest_sigma_even_after_a_burst():
    def fitted(burst):
        stream = tweek.simulate(5000, 250, duration_s=0.15, snr_db=40, **SITE)
        peak = max(np.abs(trace.data).max() for trace in stream)
        onset = int(np.argmax(np.abs(stream[1].data) > 0.1 * peak))
        for trace, noise in zip(stream, np.random.default_rng(0).normal(size=(3, 96)), strict=True):
            trace.data[onset - 110 : onset - 14] += burst * peak * noise
            trace.data = trace.data.clip(-0.05 * peak, 0.05 * peak)
        return tweek.waveform(stream, at=onset / stream[0].stats.sampling_rate)

    clean, covered = fitted(0.0), fitted(0.02)
    for found in (clean, covered):
        assert found.distance_km == pytest.approx(5000, abs=2 * found.distance_sigma_km)

"""The second tries. Each test makes the first try fail, and checks that the second one ran and helped."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

import obspy_tweek as tweek
from obspy_tweek.fit import solving
from obspy_tweek.night import learning, paths
from obspy_tweek.simulation.night import Weather, simulate_night
from obspy_tweek.simulation.receivers import HARDWARE

pytestmark = pytest.mark.filterwarnings("ignore::obspy_tweek.TweekWarning")

SITE = {"latitude": 48.4, "longitude": 19.6}


def calls_of(monkeypatch, module, name):
    """Return a list that gets the positional and the named arguments of each call of a function."""
    calls, function = [], getattr(module, name)

    def noted(*given, **named):
        calls.append((given, named))
        return function(*given, **named)

    monkeypatch.setattr(module, name, noted)
    return calls


def too_near(ridge):
    return replace(ridge, best_km=1200.0, distances_km=0.4 * ridge.distances_km, rival=ridge)


def too_low(ridge):
    return replace(ridge, heights_km=ridge.heights_km - 4, rival=None)


@pytest.mark.parametrize("misled", [too_near, too_low])
def test_a_poor_fit_is_searched_again_around_the_detectors_other_tails(monkeypatch, misled):
    stream = tweek.simulate(3000, 250, rate_hz=32_000, duration_s=0.1, snr_db=38, **SITE)
    searches = calls_of(monkeypatch, solving, "valleys")
    expected, usual = tweek.waveform(stream), len(searches)
    ridge_of = solving.ridge_of
    monkeypatch.setattr(solving, "ridge_of", lambda snippet: misled(ridge_of(snippet)))
    found = tweek.waveform(stream)
    assert len(searches) - usual > usual
    assert found.distance_km == pytest.approx(expected.distance_km, rel=0.005)
    assert found.distance_km == pytest.approx(3000, rel=0.015)


def test_a_storm_follows_a_sudden_fall_of_the_ionosphere(night, monkeypatch):
    made, heights_km = night(8), [90.0] * 8 + [87.0] * 7
    for count, height_km in enumerate(heights_km):
        made.tweek(0.3 + count / 2, 2000, size=4.0 if count < 8 else 3.0, height_km=height_km)
    signature, tries = inspect.signature(learning.best_match), calls_of(monkeypatch, learning, "best_match")
    table = tweek.locate(made.stream(), **SITE)
    assert any(signature.bind(*given, **named).arguments.get("jump_km") for given, named in tries)
    assert table.height_km.tolist() == pytest.approx(heights_km, abs=0.3)
    assert table.distance_km.tolist() == pytest.approx([2000] * 15, rel=0.02)
    assert table.storm.nunique() == 1


def test_after_a_few_searches_in_vain_alike_tails_are_refused_without_one(night, monkeypatch):
    made = night(8)
    for count in range(15):
        made.tweek(0.3 + count / 2)
    monkeypatch.setattr(learning, "refusal_of", lambda *_: "poor_fit")
    searches = calls_of(monkeypatch, learning, "searched")
    table = tweek.locate(made.stream(), **SITE)
    assert table.reason.tolist() == ["poor_fit"] * 15
    assert 1 < len(searches) < 6


def test_a_storm_is_searched_for_once_and_not_for_each_tweek(stormy, monkeypatch):
    night = stormy((250, 1500), (120, 2400), duration_s=6)
    searches = calls_of(monkeypatch, learning, "searched")
    assert (tweek.locate(night.stream()).status == "ok").sum() >= 20
    assert 2 <= len(searches) <= 4


def test_a_known_storms_tweek_under_another_sferic_gets_only_a_glance(night, monkeypatch):
    made = night(6)
    for count in range(11):
        made.tweek(0.3 + count / 2, 1200, size=4.0 if count < 10 else 3.0)
    head = round(5.3 * made.rate_hz)
    burst = np.hanning(24) * np.sin(0.9 * np.arange(24))
    made.data[:, head + 6 : head + 30] += (
        0.5 * np.abs(made.data[:, head:]).max() * np.outer([1, -1, 1], burst)
    )
    searches, finished = calls_of(monkeypatch, paths, "Search"), calls_of(monkeypatch, solving, "_finished")
    table = tweek.locate(made.stream(), **SITE)
    assert (len(searches), len(finished)) == (2, 1)
    assert table.distance_km.tolist() == pytest.approx([1200] * 11, rel=0.02)


def test_a_far_tweek_keeps_its_valley_though_every_rough_fit_is_led_astray(monkeypatch):
    stream = tweek.simulate(4500, 100, rate_hz=32_000, duration_s=0.1, snr_db=38, **SITE)
    raced, astray = solving._raced, []

    def misled(starts, prior, others=()):
        farther = np.where(np.arange(len(prior.mean)) == 0, 1.6, 1)
        astray.extend(raced([replace(each, values=each.values * farther) for each in starts], prior, others))
        return solving.ranked(astray)

    monkeypatch.setattr(solving, "_raced", misled)
    assert tweek.waveform(stream).distance_km == pytest.approx(4500, rel=0.015)
    assert abs(solving.ranked(astray)[0].values[0] - 4500) > 300


@pytest.mark.parametrize("late", [0, 4, 7])
def test_a_far_tweek_is_found_though_its_onset_is_picked_late(monkeypatch, late):
    stream = tweek.simulate(4300, 220, rate_hz=32_000, duration_s=0.1, snr_db=36, **SITE)
    problems = calls_of(monkeypatch, paths, "Search")
    tweek.waveform(stream)
    (((problem,), _),) = problems
    snippets = [replace(each, samples=np.roll(each.samples, -late, axis=1)) for each in problem.snippets]
    best = solving.Search(problem._replace(snippets=snippets)).fits[0]
    assert best.values[0] == pytest.approx(4300, rel=0.015)


def test_softer_tweeks_give_the_distance_where_the_loudest_are_overloaded(stormy, scored):
    hardware = replace(HARDWARE["overloaded"], overload=0.3)
    night = stormy((100, 3000), hardware=hardware, seed=5, snr_db=(34, 8), strokes_per_s=3.0)
    rows = scored(tweek.locate(night.stream()), night)
    assert (rows.fit_scope == "whole").sum() >= 10
    assert rows.error_share.median() < 0.01


def test_overloaded_tweeks_found_no_storm_in_a_wrong_valley(scored):
    night = simulate_night(10, HARDWARE["overloaded"], 5, Weather(3, 1.5, snr_db=(30, 7), strays_per_s=4))
    rows = scored(tweek.locate(night.stream()), night)
    assert len(rows) >= 20
    assert rows.error_share.max() < 0.03


def test_a_weak_tweek_founds_no_storm_under_another_sky(scored):
    night = simulate_night(5104, HARDWARE["mono"], 20, Weather())
    rows = scored(tweek.locate(night.stream()), night)
    assert len(rows) > 60
    assert rows[rows.fit_scope != "storm"].error_share.max() < 0.1
    assert (rows.error_share > 0.1).mean() < 0.02


def test_a_higher_guide_is_not_taken_for_a_nearer_stroke():
    # A guide 1 km higher makes a stroke look much like one that is 3.5 % nearer.
    stream = tweek.simulate(3500, 250, h_prime_km=85, snr_db=40, duration_s=0.6, **SITE)[:1]
    second = tweek.simulate(3580, 250, h_prime_km=86, snr_db=34, duration_s=0.6, **SITE)[0]
    stream[0].data = np.concatenate([stream[0].data, 0.5 * second.data])
    rows = tweek.locate(stream)
    assert (abs(rows.distance_km - [3500, 3580]) < 2.5 * rows.distance_sigma_km).all()
    assert rows.height_km.diff()[1] > 0.4

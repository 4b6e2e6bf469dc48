"""The parts of the night's model, each on figures that are made up for it."""

from dataclasses import replace

import numpy as np
import pytest

from obspy_tweek.fit import unknowns as at
from obspy_tweek.io.streams import segments_of
from obspy_tweek.night import placing, receivers
from obspy_tweek.night.heights import HeightLine
from obspy_tweek.night.learning import learn
from obspy_tweek.night.linking import is_one_place
from obspy_tweek.night.model import MIRRORED, MISORDERED, SOUND, Members, Night, Signs
from obspy_tweek.night.pooling import pooled
from obspy_tweek.night.storm import Storm
from obspy_tweek.packing import is_sound, packed, unpacked
from obspy_tweek.pipeline.blocks import blocks_of
from obspy_tweek.pipeline.scan import scan_block
from obspy_tweek.pipeline.stages import numerical_work

TIMES_S, SIGMAS_KM = np.arange(0.0, 600, 5), np.full(120, 0.1)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_a_height_line_follows_a_slow_wave_better_than_its_tweeks_do(random):
    true_km = 0.3 * np.sin(TIMES_S / 150)
    line = HeightLine.through(TIMES_S, true_km + random.normal(0, SIGMAS_KM), SIGMAS_KM)
    heights_km, sigmas_km = np.array([line.at(time_s) for time_s in TIMES_S]).T
    assert np.std(heights_km - true_km) < 0.045
    assert np.mean(np.abs(heights_km - true_km) < 2 * sigmas_km) > 0.9


def test_a_height_line_keeps_a_jump_sharp_and_is_unsure_within_it(random):
    true_km = np.where(TIMES_S < 300, 0, -1.5)
    line = HeightLine.through(TIMES_S, true_km + random.normal(0, SIGMAS_KM), SIGMAS_KM)
    assert line.heights_km == pytest.approx(true_km, abs=0.15)
    assert line.at(297.5)[1] > 0.6
    assert max(line.at(292.5)[1], line.at(302.5)[1]) < 0.1


@pytest.mark.parametrize("stray", [0, 60, 119])
def test_one_stray_tweek_does_not_move_a_height_line(random, stray):
    heights_km = random.normal(0, SIGMAS_KM)
    heights_km[stray] = 2
    assert np.abs(HeightLine.through(TIMES_S, heights_km, SIGMAS_KM).heights_km).max() < 0.15


def test_a_height_grows_less_sure_away_from_its_one_tweek():
    line = HeightLine.through(np.array([100.0]), np.array([0.4]), np.array([0.05]))
    assert line.at(100) == pytest.approx((0.4, 0.05))
    assert line.at(-500) == line.at(700)
    assert line.at(700)[1] > 0.2


@pytest.fixture(scope="module")
def scan(night):
    stream = night(2).tweek(1.0, size=8).stream()
    return scan_block(next(blocks_of(segments_of(stream, **night.site)[0]))).scan


@pytest.fixture(scope="module")
def learnt(scan):
    with numerical_work():
        night = learn(Night("Test"), [scan])
    # As with triggered records, whose noise is too brief to tell the loops' gains.
    return replace(night, receivers=(replace(night.receivers[0], hinted_log_gain=0.0),))


def test_a_night_is_packed_without_loss_and_damage_is_noticed(learnt):
    content = packed(learnt)
    again = unpacked(Night, content)
    assert again.paths[0].place == learnt.paths[0].place
    assert np.array_equal(again.paths[0].stack_sum, learnt.paths[0].stack_sum)
    assert packed(again) == content
    assert is_sound(content)
    assert not is_sound(content[:-1])


def path_that_says(learnt, log_gain, sigma, head_misfit=0.02):
    """Return a path whose fit knows the loops' gain ratio to a sigma, but for a trade with its own angle.

    A ratio that is larger by 0.1 turns it by 0.05 rad.
    """
    path, values = learnt.paths[0], at.USUAL.copy()
    values[: at.LOG_BETA], values[at.LOOP_LOG_GAIN] = path.solutions[0].values[: at.LOG_BETA], log_gain
    gain, angle = np.eye(at.COUNT)[[at.LOOP_LOG_GAIN, at.ANGLE]]
    curvature = np.outer(gain, gain) / sigma**2 + 1e6 * np.outer(angle - gain / 2, angle - gain / 2)
    curvature[[at.DISTANCE, at.HEIGHT], [at.DISTANCE, at.HEIGHT]] = 1, 1e4
    solution = replace(
        path.solutions[0], values=values, slope=0 * values, curvature=curvature, head_misfit=head_misfit
    )
    return replace(path, solutions=(solution,), has_both_sides=False)


def test_the_receiver_is_known_better_with_each_path(learnt):
    def receiver(count):
        return pooled(replace(learnt, paths=(path_that_says(learnt, 0.2, 0.01),) * count)).receivers[0]

    one, many = receiver(1), receiver(9)
    sigmas = [np.sqrt(each.covariance[at.LOOP_LOG_GAIN, at.LOOP_LOG_GAIN]) for each in (one, many)]
    assert many.loop_gain == pytest.approx(np.exp(0.2), rel=0.01)
    assert sigmas[0] / sigmas[1] == pytest.approx(3, rel=0.1)


def test_the_loops_noise_outweighs_a_few_paths(learnt):
    hinted = replace(learnt.receivers[0], hinted_log_gain=0.02)
    night = replace(learnt, receivers=(hinted,), paths=(path_that_says(learnt, 0.2, 0.01),) * 3)
    assert 0.02 < np.log(pooled(night).receivers[0].loop_gain) < 0.08


def test_a_path_that_cannot_tell_the_gain_takes_its_azimuth_from_the_others(learnt):
    vague, sure = path_that_says(learnt, 0.0, 10.0), path_that_says(learnt, 0.1, 0.005)
    alone, helped = (
        pooled(replace(learnt, paths=(vague, *[sure] * count))).paths[0].place for count in (0, 30)
    )
    assert helped.azimuth_deg - alone.azimuth_deg == pytest.approx(np.degrees(0.05), rel=0.25)


def test_a_path_that_fits_poorly_does_not_blame_the_receiver(learnt):
    paths = (path_that_says(learnt, 0.0, 0.01),) * 2 + (path_that_says(learnt, 0.5, 0.01, head_misfit=0.4),)
    assert pooled(replace(learnt, paths=paths)).receivers[0].loop_gain == pytest.approx(1, abs=0.02)


def test_two_valleys_that_fit_alike_widen_the_sigma_until_the_sky_chooses(learnt):
    path = path_that_says(learnt, 0.0, 0.01)
    (first,) = path.solutions
    values = first.values.copy()
    values[[at.DISTANCE, at.HEIGHT]] += 150, -4
    torn = replace(path, solutions=(replace(first, values=values), first))
    alone, among = (pooled(replace(learnt, paths=(torn, *[path] * count))).paths[0].place for count in (0, 5))
    assert alone.distance_sigma_km > 70
    assert among.distance_km == pytest.approx(first.values[at.DISTANCE], abs=5)
    assert among.distance_sigma_km < alone.distance_sigma_km / 2


def signs_of(random, noise_step=0.0, tail_step=0.0, head_step=0.0, later=(0, 0), at_s=60):
    """Return two minutes with a tweek in every two seconds, whose signs change at one time."""
    level_s, tweek_s = np.arange(0.25, 120, 0.5), np.arange(0.5, 120, 2)
    levels = np.where(level_s > at_s, noise_step, 0) + random.normal(0, 0.025, len(level_s))
    tails = np.where(tweek_s > at_s, tail_step, 0) + random.normal(0, 0.1, len(tweek_s))
    wrong = np.where(tweek_s[:, None] > at_s, later, 0)
    wrong[7] = 1  # One odd tweek.
    heads = np.where(tweek_s > at_s, head_step, 0) + random.normal(-0.4, 0.03, len(tweek_s))
    return Signs(np.column_stack([level_s, levels]), np.column_stack([tweek_s, tails, wrong, heads]))


def receivers_after(signs, scan, monkeypatch):
    monkeypatch.setattr(receivers, "_signs_of", lambda _: signs)
    return receivers.followed(Night("Test"), [replace(scan, begins_s=0.0)])


@pytest.mark.parametrize("noise_step", [0.0, 0.5], ids=["steady", "interference begins"])
def test_a_receiver_whose_tails_do_not_change_stays_one(random, scan, monkeypatch, noise_step):
    (receiver,) = receivers_after(signs_of(random, noise_step), scan, monkeypatch).receivers
    assert receiver.wiring == SOUND
    assert not len(receiver.gain_steps)


@pytest.mark.parametrize("step", [-0.35, 0.15])
def test_a_step_in_both_noise_and_tails_is_taken_out_of_the_samples(random, scan, monkeypatch, step):
    night = receivers_after(signs_of(random, step, step, at_s=47), scan, monkeypatch)
    ((time_s, found),) = night.receivers[0].gain_steps
    assert (time_s, found) == (pytest.approx(47, abs=0.6), pytest.approx(step, abs=0.02))
    before, after = replace(scan, begins_s=0.0), replace(scan, begins_s=50.0)
    assert receivers.without_gain_steps(night, before) is before
    mended = receivers.without_gain_steps(night, after)
    sizes = [each.cells.astype(float).std(axis=(1, 2)) / each.gains[:, 300] for each in (mended, scan)]
    assert sizes[0] / sizes[1] == pytest.approx([*[1] * (len(scan.cells) - 1), np.exp(-found)], rel=1e-3)


@pytest.mark.parametrize(("later", "wiring"), [((1, 0), MIRRORED), ((0, 1), MISORDERED)])
def test_tails_that_change_their_ways_begin_a_receiver_with_other_wiring(
    random, scan, monkeypatch, later, wiring
):
    before, after = receivers_after(signs_of(random, later=later), scan, monkeypatch).receivers
    assert (before.wiring, after.wiring) == (SOUND, wiring)
    assert after.since_s == pytest.approx(60, abs=1)
    assert not after.has_true_bearings


@pytest.mark.parametrize(
    ("head_step", "later", "count"), [(-0.6, (0, 1), 2), (0.0, (0, 1), 1), (-0.6, (0, 0), 1)]
)
def test_four_odd_tails_show_rotated_channels_only_if_the_heads_change_too(
    random, scan, monkeypatch, head_step, later, count
):
    signs = signs_of(random, head_step=head_step, later=later, at_s=112)
    assert len(receivers_after(signs, scan, monkeypatch).receivers) == count


@pytest.mark.parametrize(
    ("far_km", "turn_deg", "rise_km", "is_one"),
    [(2080, 2, 0.3, True), (2400, 0, 0, False), (2000, 10, 0, False), (2000, 0, 3, False)],
)
def test_two_places_are_one_storm_only_if_near_in_every_way(far_km, turn_deg, rise_km, is_one):
    assert is_one_place((2000, far_km), 20, np.radians(turn_deg), 0.01, rise_km) == is_one


def test_a_gain_that_steps_and_soon_comes_back_gives_two_steps(random, scan, monkeypatch):
    signs = signs_of(random)
    for rows in (signs.levels, signs.tweeks):
        rows[(rows[:, 0] > 40) & (rows[:, 0] < 70), 1] -= 0.4
    (receiver,) = receivers_after(signs, scan, monkeypatch).receivers
    assert receiver.gain_steps[:, 0] == pytest.approx([40, 70], abs=0.6)
    assert receiver.stepped([20, 50, 100]) == pytest.approx([0, -0.4, 0], abs=0.03)


def test_a_path_of_one_poor_head_is_passed_over_only_beside_a_storm_whose_heads_fit(learnt):
    (path,), (receiver,) = learnt.paths, learnt.receivers

    def storm(tweeks, head_misfit):
        members = Members(np.arange(tweeks, dtype=float), path.members.figures[[0] * tweeks])
        solutions = (replace(path.solutions[0], head_misfit=head_misfit),)
        return Storm(replace(path, members=members, solutions=solutions), receiver, 0)

    proven, large, lone, poor = storm(9, 0.05), storm(9, 0.6), storm(1, 0.2), storm(1, 0.6)
    assert placing._without_doubtful([proven, large, lone, poor]) == [proven, large, lone]
    assert placing._without_doubtful([large, lone, poor]) == [large, lone, poor]

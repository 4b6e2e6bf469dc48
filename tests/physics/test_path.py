"""The modes on a path that changes, against reciprocity and Maxwell's equations stepped in time."""

import importlib
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def check():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "scripts")
        return importlib.import_module("check_path_physics")


@pytest.mark.parametrize(
    ("dip_deg", "bearing_deg"),
    [(70, 60), (25, -60), (-20, 130), (0, 45), (0, 90)],
)
def test_cutting_a_uniform_path_changes_nothing(check, dip_deg, bearing_deg):
    place = check.Place(dip_deg=dip_deg, bearing_deg=bearing_deg)
    whole, cut = (check.modelled(lambda x_km: place, 2000.0, count) for count in (1, 8))
    assert max(check.unexplained(whole, cut)) < 0.002


def test_stroke_and_station_may_swap_if_the_field_is_reversed(check):
    # Seen from the other end, a reversed field has the same level part and the opposite dip.
    def back(x_km):
        place = check.dip_equator(1500.0 - x_km)
        return place._replace(dip_deg=-place.dip_deg)

    def unreversed(x_km):
        return back(x_km)._replace(dip_deg=-back(x_km).dip_deg, bearing_deg=back(x_km).bearing_deg + 180)

    there, swapped, wrong = (
        check.modelled(path, 1500.0, 8)[:1] for path in (check.dip_equator, back, unreversed)
    )
    assert max(check.unexplained(there, swapped)) < 0.02
    assert min(check.unexplained(there, wrong)) > 0.1


def test_carried_modes_follow_maxwell_across_the_dip_equator(check):
    truth = check.solved(check.dip_equator, [1200.0], tail_s=0.01, row_km=1.0)[0]
    carried, midpoint = (
        check.unexplained(truth, check.modelled(check.dip_equator, 1200.0, count), 0.01) for count in (8, 1)
    )
    assert max(carried) < 0.05
    assert max(midpoint) > 0.15


def test_a_lean_adds_what_maxwell_says(check):
    place = check.Place(dip_deg=-20.0, bearing_deg=-130.0, strength_nt=30_000.0)

    def solved(stroke):
        return check.solved(lambda x_km: place, [500.0], stroke, tail_s=0.004, row_km=1.5)[0]

    upright = solved(check.Stroke(check.TALL_KM))
    for stroke, added in check.leans(place, 500.0).values():
        # So near, the first 4 ms hold every mode. A wrong sign would leave 400 %.
        assert check.unexplained(solved(stroke) - upright, added)[0] < 0.1

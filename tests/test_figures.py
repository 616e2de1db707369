"""What the corner plot and the sky map show."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fh
from fh.inference.skymap import unit_vectors
from fh.report.corner_plot import centre_angle
from fh.report.posterior import on_map, overlay, plot_sky

TURN = 2 * np.pi
NORMAL = np.random.default_rng(0).standard_normal((20_000, 2))


@given(st.floats(0, 1), st.sampled_from([np.pi, TURN]), st.sampled_from([0, -0.5]))
def test_a_mode_of_an_angle_is_whole_wherever_it_lies(centre, period, origin):
    whole = period * (centre + 0.04 * NORMAL[:2000, 0])
    wrapped = (whole - origin * period) % period + origin * period
    turns = (centre_angle(wrapped, period) - whole) / period
    assert turns == pytest.approx(np.full(2000, np.rint(turns[0])))


def test_twin_modes_are_both_whole_and_a_flat_angle_stays():
    twins = (0.2 * NORMAL[:, 0] + np.pi * (NORMAL[:, 1] > 0)) % TURN
    gaps = np.diff(np.sort(centre_angle(twins, TURN)))
    assert (gaps > 1).sum() == 1
    flat = np.random.default_rng(0).uniform(0, TURN, 2000)
    assert np.array_equal(centre_angle(flat, TURN), flat)


def test_contours_and_truth_of_a_mode_across_the_origin():
    samples = np.column_stack([(0.1 + 0.2 * NORMAL[:, 0]) % TURN, NORMAL[:, 1]])
    before = samples.copy()
    figure = overlay({"one": samples}, ["gwphi", "other"], [TURN - 0.1, None])
    density, _, joint, _ = figure.axes
    assert np.array_equal(samples, before)
    assert joint.get_xlim() == pytest.approx((0.1 - 0.62, 0.1 + 0.62), abs=0.05)
    assert [line.get_xdata()[0] for line in joint.lines] == pytest.approx([-0.1])
    assert density.dataLim.y1 == pytest.approx(1 / (0.2 * TURN**0.5), rel=0.1)
    for path, level in zip(joint.collections[-1].get_paths(), (0.9, 0.5), strict=True):
        inside = path.contains_points(NORMAL * [0.2, 1] + [0.1, 0])
        assert inside.mean() == pytest.approx(level, abs=0.03)


@pytest.mark.parametrize("size", [1, 2])
def test_every_set_fits_its_panel_or_lies_outside_the_ranges(size):
    values = NORMAL[:, :size]
    sets = {"narrow": 0.3 * values, "broad": values, "far": values + 50, "single": values[:1] + 9}
    figure = overlay(sets, ["a", "b"][:size], ranges=[(-3, 3)] * size)
    assert figure.axes[0].get_xlim() == (-3, 3)
    assert figure.axes[0].get_ylim()[1] > 1 / (0.3 * TURN**0.5)


def test_the_sky_picture_shows_the_regions_of_the_sky_map(result, tables):
    rng = np.random.default_rng(0)
    cos_theta, phi = result.samples[:, [1, 6]].T
    cos_theta = np.clip(cos_theta + cos_theta.std() * rng.standard_normal(len(phi)), -1, 1)
    inner = plot_sky(result, tables).axes[0].collections[0].get_paths()[0]
    drawn = inner.contains_points(np.column_stack(on_map(cos_theta, phi)))
    expected = result.sky.level(unit_vectors(cos_theta, phi)) < 0.5
    assert 0.1 < expected.mean() < 0.9
    assert (drawn == expected).mean() > 0.9


def test_a_fixed_position_is_a_dot_and_no_position_is_refused(result, tables):
    points = result.points.copy()
    points[:, [1, 6]] = 0.2, 4.0
    dot = plot_sky(replace(result, points=points), tables).axes[0].lines[0]
    assert dot.get_xydata().ravel() == pytest.approx([np.pi - 4.0, np.arcsin(0.2)])
    with pytest.raises(fh.InputError, match="no position"):
        plot_sky(replace(result, names=tuple("abcdefgh")), tables)


def test_a_corner_plot_does_not_load_arviz_nor_keep_it_from_the_user():
    code = """
import sys, numpy, fh.report.corner_plot as ours
ours.overlay({"one": numpy.random.default_rng(0).random((500, 2))}, ["a", "b"])
assert "arviz" not in sys.modules
import corner
assert "arviz" in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)

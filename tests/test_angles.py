"""The medians of phase0 and psi, within one of their two modes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fh.inference.angles import one_mode_median


def twins(phase0, psi, share):
    rng = np.random.default_rng(0)
    second = rng.random(4000) < share
    phases = (phase0 + np.pi * second + 0.3 * rng.standard_normal(4000)) % (2 * np.pi)
    angles = (psi + np.pi / 2 * second + 0.1 * rng.standard_normal(4000)) % np.pi
    return phases, angles, np.full(4000, 1 / 4000)


def gaps(found, expected):
    return abs(np.angle(np.exp(1j * np.subtract(found, expected) * [1, 2])))


@given(st.floats(0, 2 * np.pi), st.floats(0, np.pi), st.floats(-0.6, 0.6))
def test_the_mode_nearer_to_the_given_angle_is_taken(phase0, psi, miss):
    points = twins(phase0, psi, 0.5)
    assert gaps(one_mode_median(*points, psi + miss), (phase0, psi)).max() < 0.05
    other = phase0 + np.pi, psi + np.pi / 2
    assert gaps(one_mode_median(*points, other[1] + miss), other).max() < 0.05


def test_an_empty_mode_is_not_taken():
    assert one_mode_median(*twins(1, 0.5, 0), 2.1) == pytest.approx((1, 0.5), abs=0.03)


def test_a_result_reports_the_injected_mode(result, binary):
    one, other = (result.median_of_mode(binary.theta[7] + turn) for turn in (0, np.pi / 2))
    pairs = [(x["phase0"], x["psi"]) for x in (one, other)]
    assert gaps(pairs[0], np.add(pairs[1], (np.pi, np.pi / 2))).max() < 0.5
    assert gaps(pairs[0], binary.theta[[5, 7]])[1] < np.pi / 2
    assert one["log10_h"] == result.median["log10_h"]

"""The average over a pulsar's phase, against quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import phase_average
from scipy.special import i0e

import fh
from fh.likelihood import phase_paper
from fh.studies.accuracy import kernel_phase_average

amplitude = st.one_of(st.just(0.0), st.floats(-4, 8).map(lambda x: 10**x))
angle = st.floats(0, 2 * np.pi)


def terms(c, d, phi_c, phi_d):
    return c * np.sin(phi_c), c * np.cos(phi_c), d * np.sin(2 * phi_d), d * np.cos(2 * phi_d)


def assert_exact(*values):
    expected = phase_average(*values)
    assert abs(fh.log_phase_average(*values) - expected) <= 1e-6 + 1e-12 * abs(expected)


@given(amplitude, amplitude, angle, angle)
def test_matches_quadrature(c, d, phi_c, phi_d):
    assert_exact(*terms(c, d, phi_c, phi_d))


@pytest.mark.parametrize("c", 10.0 ** np.arange(-2, 9))
@pytest.mark.parametrize("ratio", [0.2499, 0.25, 0.2501, 1.0], ids="D/C={}".format)
def test_flat_top_and_two_equal_maxima(c, ratio):
    assert_exact(*terms(c, ratio * c, 0.3 + np.pi / 2, 0.3))


@given(amplitude, angle)
def test_one_harmonic_is_a_bessel_function(size, phi):
    expected = pytest.approx(size + np.log(i0e(size)), abs=1e-6, rel=1e-12)
    assert fh.log_phase_average(*terms(size, 0, phi, 0)) == expected
    assert fh.log_phase_average(*terms(0, size, 0, phi)) == expected


def test_broadcasts_and_refuses_nan():
    assert fh.log_phase_average(np.ones((2, 1)), np.ones(3), 0, 0).shape == (2, 3)
    with pytest.raises(fh.InputError, match="finite"):
        fh.log_phase_average(np.nan, 0, 0, 0)


def test_vector_kernel_holds_1e_4():
    rng, n = np.random.default_rng(0), 200_000
    c = 10 ** rng.uniform(-2, 6, n)
    d = c * np.where(rng.random(n) < 0.3, rng.normal(0.25, 0.01, n), 10 ** rng.uniform(-3, 2, n))
    phi_d = rng.uniform(0, np.pi, n)
    offset = np.where(rng.random(n) < 0.3, rng.normal(np.pi / 2, 0.01, n), rng.uniform(0, 7, n))
    table = terms(c, d, phi_d + offset, phi_d)
    assert np.abs(kernel_phase_average(*table) - fh.log_phase_average(*table)).max() < 1e-4


@given(st.floats(0, 15), st.floats(0, 10), angle, angle)
def test_corrected_series_is_exact(c, d, phi_c, phi_d):
    values = terms(c, d, phi_c, phi_d)
    found = phase_paper.bessel_series(*map(np.array, values))
    assert found == pytest.approx(phase_average(*values), abs=1e-6)


def test_printed_series_omits_cross_terms():
    small, large = (np.array(terms(c, c / 2, 0.8, 0.0)) for c in (0.3, 12.0))
    assert phase_paper.printed_series(*small) == pytest.approx(phase_average(*small), abs=1e-6)
    assert not abs(phase_paper.printed_series(*large) - phase_average(*large)) < 1e-3


def test_laplace_is_good_for_one_maximum_and_misses_a_second():
    one, two = np.array(terms(200, 10, 0.4, 1.0)), np.array(terms(200, 200, np.pi / 2, 0))
    assert phase_paper.laplace(*one) == pytest.approx(phase_average(*one), abs=1e-5)
    assert phase_average(*two) - phase_paper.laplace(*two) == pytest.approx(np.log(2), abs=1e-4)

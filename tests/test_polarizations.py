"""The breathing, longitudinal and vector modes: their delays, their likelihood, and the prior."""

from dataclasses import replace

import line_of_sight
import numpy as np
import pytest
from conftest import THETA
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import kstest

import fh
from fh.inference.space import Space
from fh.signals.polarizations import DIVERGENT, POLARIZATIONS
from fh.signals.products import InnerProduct

TIMES = np.array([0, 1e7, 1.3e8, 4e8])
NO_TENSOR = -40.0  # log10_h


def source_near(position, degrees, **changes):
    """A binary that lies so far north of a pulsar."""
    values = dict(zip(fh.PARAMETERS, THETA)) | changes
    values["cos_gwtheta"] = np.cos(np.arccos(position[2]) - np.radians(degrees))
    values["gwphi"] = np.arctan2(position[1], position[0])
    return np.array(list(values.values()))


def mode_alone(mode, theta, position, kpc):
    """Our delay at `TIMES`, with the pulsar phase that the distance gives."""
    silent = theta.copy()
    silent[2] = NO_TENSOR
    extra = {"polarization": mode, "log10_h_extra": theta[2]}
    phases = [line_of_sight.p_phase(theta, position, kpc)]
    if mode == "tensor":
        return fh.Binary(theta, [kpc], phases, 0.0)(TIMES, position, 0)
    return fh.Binary(silent, [kpc], phases, 0.0, **extra)(TIMES, position, 0)


@pytest.mark.parametrize("mode", ["tensor", *POLARIZATIONS])
@given(degrees=st.floats(0.01, 170), cos_inc=st.floats(-0.9, 0.9), psi=st.floats(0, 2 * np.pi))
def test_the_delay_is_the_integral_of_the_metric(mode, degrees, cos_inc, psi):
    """To the change of the frequency within a radian, which the closed form leaves out."""
    position = np.array([0.06, 0.08, -np.sqrt(0.99)])
    theta = source_near(position, degrees, cos_inc=cos_inc, psi=psi, log10_mc=8.8)
    expected = line_of_sight.delay(mode, theta[2], theta, position, 0.1, TIMES)
    scale = max(np.abs(expected).max(), 1e-2 * 10 ** (theta[2] - theta[3]))
    assert mode_alone(mode, theta, position, 0.1) == pytest.approx(expected, abs=1e-3 * scale)


# From `calculateResidualgeneralGW` of tempo2 2025.02.1, for each mode's part of the metric: the
# delays [s] after 1e7 and 1.3e8 s, less that at 0, in two pulsars at 1 kpc. The second lies 1.8°
# from the source. tempo2 gives the Earth term less the pulsar term, and enterprise the reverse.
TEMPO2 = {
    "tensor": [[-3.536122e-09, -4.577329e-08], [9.664747e-08, 5.103679e-07]],
    "breathing": [[-1.466323e-08, -4.535633e-08], [3.742847e-08, -1.402894e-07]],
    "longitudinal": [[1.553042e-09, 4.803873e-09], [-7.699664e-05, 2.885987e-04]],
    "vector": [[1.237309e-08, 8.551247e-09], [5.888913e-06, 3.078868e-05]],
}


@pytest.mark.parametrize("mode", TEMPO2)
def test_the_delay_is_that_of_tempo2(mode):
    theta = np.array([0.5, 0.2, -14, -8, 0, 1.0, 4.0, 0.6])
    for position, expected in zip([[0.6, 0, 0.8], [-0.64, -0.75, 0.17]], TEMPO2[mode]):
        ours = mode_alone(mode, theta, position / np.linalg.norm(position), 1.0)
        assert ours[0] - ours[1:3] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"chirp": True}, {"chirp": True, "vary": "red"}], ids=str)
@pytest.mark.parametrize("mode", POLARIZATIONS)
def test_no_extra_strain_gives_the_plain_likelihood(tables, mode, options):
    theta = np.array([THETA, source_near(tables.positions[0], 1.0)])
    plain = fh.Likelihood(tables, **options)
    like = plain.replace(polarization=mode)
    for none in (-np.inf, -30):
        assert like(np.column_stack([theta, [none] * 2])) == pytest.approx(plain(theta), abs=1e-9)


@pytest.mark.parametrize("mode", POLARIZATIONS)
def test_full_is_the_likelihood_of_the_injection(quiet, mode):
    binary = fh.draw_binary(quiet, THETA, 2, snr=12, polarization=mode, log10_h_extra=-14.2)
    assert binary.log10_h_extra - binary.theta[2] == pytest.approx(-0.2)
    assert quiet.snr(binary) == pytest.approx(12)
    tables = quiet.simulate(1, binary)
    expected = sum(
        InnerProduct(tables, p).log_l(binary(pulsar.times, pulsar.position, p))
        for p, pulsar in enumerate(tables.pulsars)
    )
    like = fh.Likelihood(tables, chirp=True, polarization=mode)
    full = like.full(binary.with_extra, binary.distances_kpc, binary.p_phase)
    assert full == pytest.approx(expected, abs=1e-6)


def near_a_pulsar(quiet, name, mode, degrees):
    """One pulsar's tables, with a binary of SNR 5 whose extra mode has its own strain."""
    tables = quiet.select([name])
    theta = source_near(tables.positions[0], degrees)
    binary = fh.draw_binary(tables, theta, 3, snr=5, polarization=mode, log10_h_extra=theta[2])
    return tables.simulate(4, binary), binary


def tied_sum(like, binary, n=4000):
    """ln L on a fine grid of the distance, with the phase that each distance gives."""
    pulsar = like.tables.pulsars[0]
    kpc = pulsar.distance.quantile((np.arange(n) + 0.5) / n)
    phases = line_of_sight.p_phase(binary.theta, pulsar.position, kpc)
    log_l = like.full(np.tile(binary.with_extra, (n, 1)), kpc[:, None], phases[:, None])
    return kpc, log_l


@pytest.mark.parametrize("degrees", [5, 3, 2, 1, 0.3, 0.1, 0.01])
@pytest.mark.parametrize("name", ["J0613-0200", "J1640+2224"])
@pytest.mark.parametrize("mode", DIVERGENT)
def test_near_a_pulsar_it_is_the_sum_with_a_tied_phase(quiet, mode, name, degrees):
    tables, binary = near_a_pulsar(quiet, name, mode, degrees)
    like = fh.Likelihood(tables, chirp=True, polarization=mode)
    _, log_l = tied_sum(like, binary, 20_000)
    assert like(binary.with_extra) == pytest.approx(logsumexp(log_l, b=1 / len(log_l)), abs=0.05)


@pytest.mark.parametrize("mode", DIVERGENT)
def test_a_free_phase_would_be_wrong_there(quiet, mode):
    tables, binary = near_a_pulsar(quiet, "J0613-0200", mode, 0.1)
    like = fh.Likelihood(tables, chirp=True, polarization=mode)
    phases = np.linspace(0, np.pi, 20_000, endpoint=False)[:, None]
    free = logsumexp(like.full(binary.with_extra, binary.distances_kpc, phases), b=1 / len(phases))
    assert like.phase_marginalized(binary.with_extra, binary.distances_kpc) > free + 3


@pytest.mark.parametrize("mode", DIVERGENT)
def test_it_is_continuous_onto_the_pulsar(quiet, mode):
    tables, binary = near_a_pulsar(quiet, "J0613-0200", "longitudinal", 0.01)
    like = fh.Likelihood(tables, chirp=True, polarization=mode)
    theta = [
        [*source_near(tables.positions[0], degrees, log10_h=binary.theta[2]), binary.log10_h_extra]
        for degrees in (1e-3, 1e-6, 0)
    ]
    assert np.ptp(like(theta)) < 0.01


@pytest.mark.parametrize("mode", DIVERGENT)
def test_varied_noise_ties_the_phase_too(quiet, mode):
    tables, binary = near_a_pulsar(quiet, "J0613-0200", mode, 0.5)
    like = fh.Likelihood(tables, chirp=True, polarization=mode, vary="red")
    _, log_l = tied_sum(like, binary, 1000)
    assert like(binary.with_extra) == pytest.approx(logsumexp(log_l, b=1 / len(log_l)), abs=0.05)


@pytest.mark.parametrize("vary", [(), "red"])
def test_draws_keep_the_phase_tied(quiet, vary):
    tables, binary = near_a_pulsar(quiet, "J0613-0200", "vector", 1.0)
    like = fh.Likelihood(tables, chirp=True, polarization="vector", vary=vary)
    kpc, phases = like.draw(np.tile(binary.with_extra, (200, 1)), np.random.default_rng(0))
    expected = line_of_sight.p_phase(binary.theta, tables.positions[0], kpc)
    assert np.exp(2j * phases) == pytest.approx(np.exp(2j * expected), abs=1e-6)
    grid, log_l = tied_sum(like, binary, 1000)
    weights = np.exp(log_l - logsumexp(log_l))
    mean = weights @ grid
    assert kpc.mean() == pytest.approx(mean, abs=4 * np.sqrt(weights @ (grid - mean) ** 2 / 200))


@pytest.mark.parametrize("degrees", [40, 1, 0.05])
@pytest.mark.parametrize("mode", POLARIZATIONS)
def test_a_mode_alone_is_that_of_a_binary_that_does_not_evolve(quiet, mode, degrees):
    model = fh.MODELS[mode]
    changes = {} if mode == "vector" else {"cos_inc": 0.0}
    theta = source_near(quiet.positions[1], degrees, log10_mc=0.0, **changes)
    own = theta[[fh.PARAMETERS.index(name) for name in model.parameters]]
    signal = fh.draw_sinusoid(quiet, model, own, 1)
    own[0] += np.log10(8 / quiet.snr(signal))
    tables = quiet.simulate(2, signal.with_snr(8, quiet))
    theta[2] = NO_TENSOR
    sin_inc = np.sqrt(1 - theta[0] ** 2)
    extra = own[0] - np.log10({"breathing": 1, "longitudinal": 2, "vector": 2 * sin_inc}[mode])
    expected = fh.Likelihood(tables, polarization=mode)([*theta, extra])
    assert fh.Likelihood(tables, model=model)(own) == pytest.approx(expected, abs=2e-3)
    assert expected > 10


@pytest.mark.parametrize("mode", POLARIZATIONS)
def test_the_cube_covers_each_orientation_once(quiet, mode):
    space = Space(fh.Prior(), quiet, quiet.t_ref, polarization=mode)
    u = np.random.default_rng(0).random((2000, space.size))
    theta = space.to_theta(u)
    assert space.to_cube(theta) == pytest.approx(u, abs=1e-9)
    assert np.array_equal(space.unfold(theta, np.random.default_rng(0)), theta)
    turns = theta[:, 7] / (2 * np.pi if mode == "vector" else np.pi)
    assert kstest(turns, "uniform").pvalue > 1e-3


def test_a_vector_wave_alone_is_folded_onto_its_twin(quiet):
    model, rng = fh.MODELS["vector"], np.random.default_rng(0)
    space = Space(fh.Prior(), quiet, quiet.t_ref, defaults=model.parameters, spin=model.spin)
    u = rng.random((2000, space.size))
    theta = space.to_theta(u)
    both = space.unfold(theta, rng)
    assert space.to_cube(both) == pytest.approx(u, abs=1e-9)
    assert kstest(both[:, -1] / (2 * np.pi), "uniform").pvalue > 1e-3
    like = fh.Likelihood(quiet, model=model)
    assert like(both[:50]) == pytest.approx(like(theta[:50]), rel=1e-6, abs=1e-9)


def test_a_scramble_moves_the_extra_mode_too(tables):
    theta = [*THETA, -14.0]
    moved = fh.scramble(tables, "sky", 0, max_match=1)
    pulsars = tuple(replace(p, position=x) for p, x in zip(tables.pulsars, moved["positions"]))
    expected = fh.Likelihood(replace(tables, pulsars=pulsars), polarization="vector")
    assert fh.Likelihood(tables, polarization="vector", **moved)(theta) == expected(theta)
    shifted = expected.replace(phase_shifts=np.full(len(tables), 0.7))
    assert shifted(theta) == pytest.approx(expected(theta + 0.7 * np.eye(9)[5]), abs=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: fh.Likelihood(t, polarization="scalar"), "breathing"),
        (lambda t: fh.Likelihood(t, polarization="vector", eccentric=True), "exclude"),
        (lambda t: fh.Likelihood(t, polarization="vector", sources=2), "exclude"),
        (lambda t: fh.Likelihood(t, polarization="vector")([*THETA, np.nan]), "log10_h_extra"),
        (lambda t: fh.search(t, 0, polarization="vector", model=fh.MODELS["dipole"]), "alone"),
        (lambda t: fh.search(t, 0, polarization="vector", phase_method="paper"), "exclude"),
        (lambda t: fh.search(t, 0, fh.Prior(log10_h_extra=-14)), "--polarization"),
        (lambda t: fh.search_sources(t, 0, 2, polarization="vector"), "polarization"),
        (lambda t: fh.draw_binary(t, THETA, 0, polarization="vector"), "together"),
        (lambda t: fh.draw_binary(t, THETA, 0, log10_h_extra=-14), "together"),
        (lambda t: fh.draw_binary(t, [*THETA, -14], 0, polarization="vector", e0=0.1), "circular"),
        (lambda t: fh.Model("x", {"log10_fgw": None}, print, diverges=True), "pulsar term"),
    ],
)
def test_what_cannot_be_done_is_refused(quiet, call, message):
    with pytest.raises(fh.InputError, match=message):
        call(quiet)

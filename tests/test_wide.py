"""The band up to 300 nHz: the comb against the time basis and enterprise, and searches on it."""

import numpy as np
import pytest
import reference as ref
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.special import logsumexp

import fh
from fh.inference.prior import Space
from fh.likelihood.waveform import chirp
from fh.samplers.weights import normalized, quantile
from fh.signals.templates import best_templates
from fh.tables import comb

pytestmark = pytest.mark.filterwarnings("ignore::fh.FhWarning")
CHIRPING = [0.5, 0.2, -13.5, np.log10(1.7e-7), 8.6, 1.0, 4.0, 0.6]


@pytest.fixture(scope="module")
def epochs():
    """Irregular TOAs, so that no frequency is an alias of another."""
    psrs = [ref.toy_pulsar(f"J000{i}+0000", i, 6 + i, 100, 1) for i in range(4)]
    values = {key: x for psr in psrs for key, x in ref.toy_noise(psr).items() if "ecorr" not in key}
    return fh.load_array(psrs, values, common=(-14, 4), red_components=5, common_components=3)


@pytest.fixture(scope="module")
def wide(epochs):
    return fh.build_tables(epochs, 3e-7)


def near_the_edge(tables, f_end, share):
    """A binary that ends at `f_end`, with this share of the data's length left until it merges."""
    rate = 1 / (share * tables.span)
    log10_mc = 0.6 * np.log10(rate / (256 / 5 * (np.pi * f_end) ** (8 / 3))) - np.log10(4.9255e-6)
    chi = chirp(np.array(f_end), log10_mc, ref.T_REF - tables.end)[0]
    return np.log10(f_end / chi**3), log10_mc


@given(st.floats(-8.5, -6.5231), st.floats(-2, 4), st.floats(-1, 1.6), st.integers(0, 99))
def test_up_to_the_edge_of_the_band_against_enterprise(epochs, wide, log10_f, left, loud, seed):
    rng, theta = np.random.default_rng(seed), np.array(CHIRPING)
    theta[3:5] = near_the_edge(wide, 10**log10_f, 10**left)
    assume(theta[4] < 11)
    theta[[1, 6]] = rng.uniform([-1, 0], [1, 6])
    binary = fh.draw_binary(wide, theta, seed)
    waves = [
        ref.delay(p.toas, p.timing.position, theta, kpc, phase, True)
        for p, kpc, phase in zip(epochs, binary.distances_kpc, binary.p_phase)
    ]
    inverses = wide.kept("dense", lambda: [*map(ref.precision, epochs)])
    scale = 10**loud / sum(x @ inverse @ x for x, inverse in zip(waves, inverses)) ** 0.5
    theta[2] += np.log10(scale)
    expected = sum(ref.log_ratio(p, scale * x, c) for p, x, c in zip(epochs, waves, inverses))
    like = wide.kept("exact", lambda: fh.Likelihood(wide, chirp=True))
    assert like.full(theta, binary.distances_kpc, binary.p_phase) == pytest.approx(
        expected, abs=1e-3
    )


def test_the_comb_is_used_and_agrees_with_the_time_basis(wide):
    theta = fh.Prior(log10_h=(-15, -12.5)).draw(wide, 1500, 0)
    exact, ours, rough = (fh.Likelihood(wide, True, wave_error=x)(theta) for x in (0, None, 0.1))
    counts = exact > -300
    assert counts.sum() > 800 and np.array_equal(np.isinf(exact), np.isinf(ours))
    assert 0 < np.abs(ours[counts] - exact[counts]).max() < 1e-3
    assert np.quantile(np.abs(rough[counts] - exact[counts]), 0.95) < 0.5


def test_the_likelihood_that_is_explored_is_near_the_exact_one(wide):
    theta = fh.Prior(log10_h=(-15, -12.5)).draw(wide, 1500, 1)
    like = fh.Likelihood(wide, True)
    exact, explored = like(theta), like.replace(**like.options.roughest())(theta)
    counts = exact > -10
    assert counts.sum() > 300 and np.array_equal(np.isinf(exact), np.isinf(explored))
    assert np.quantile(np.abs(explored[counts] - exact[counts]), 0.95) < 1


@given(st.floats(-8.3, -6.6), st.floats(7, 9.5), st.floats(-2, 0.7), st.integers(0, 99))
def test_faint_terms_keep_the_rough_error(wide, log10_f, log10_mc, log10_snr, seed):
    """Those are interpolated as sinusoids, or left out. Phases and distances are given."""
    theta = np.array(CHIRPING)
    theta[3:5] = log10_f, log10_mc
    exact = wide.kept("basis", lambda: fh.Likelihood(wide, True, wave_error=0))
    rough = wide.kept("rough", lambda: fh.Likelihood(wide, True, wave_error=0.1))
    assume(np.isfinite(exact(theta)))
    binary = fh.draw_binary(wide, theta, seed, snr=10**log10_snr)
    given = binary.theta, binary.distances_kpc, binary.p_phase
    assert rough.full(*given) == pytest.approx(exact.full(*given), abs=0.1 * len(wide))


def test_four_bins_hold_a_sinusoid_as_their_error_says(wide):
    x, u = np.linspace(-1, 1, 401)[:, None], np.linspace(0, 1, 21)
    bins = np.exp(1j * np.pi / comb.DENSITY * x * np.arange(-1, 3))
    weights = np.polynomial.polynomial.polyval(u, wide.comb.weights)
    errors = np.abs(bins @ weights - np.exp(1j * np.pi / comb.DENSITY * x * u))
    assert np.sqrt((errors**2).mean(axis=0)).max() == pytest.approx(comb.CUBIC_ERROR, rel=0.05)


def test_a_comb_of_its_first_seven_fields_fits_every_term(epochs, wide):
    theta = fh.Prior(log10_h=(-16, -14)).draw(wide, 300, 0)
    exact, usual = (fh.Likelihood(wide, True, wave_error=x)(theta) for x in (0, 0.1))
    tables = fh.build_tables(epochs, 3e-7)
    vars(tables)["comb"] = comb.Comb(*wide.comb[:7])
    ours, counts = fh.Likelihood(tables, True, wave_error=0.1)(theta), exact > -300
    assert not np.array_equal(ours, usual)
    assert ours[counts] == pytest.approx(exact[counts], abs=0.1 * len(wide))


def test_steady_binaries_do_without_a_large_grid(wide, monkeypatch):
    monkeypatch.setattr("fh.tables.tables.LARGE_GRID", 0)
    monkeypatch.setattr(fh.Tables, "grid", property(lambda _: pytest.fail("the grid was built")))
    theta = fh.Prior(log10_h=(-15, -12.5)).draw(wide, 500, 0)
    exact, ours = (fh.Likelihood(wide, interpolate=x)(theta) for x in (False, True))
    counts = exact > -300
    assert counts.sum() > 250 and np.abs(ours[counts] - exact[counts]).max() < 1e-3


def test_following_the_frequency_keeps_the_prior(wide):
    prior, rng = fh.Prior(log10_fgw=(-7.3, -6.7), log10_mc=(8, 9.7)), np.random.default_rng(0)
    plain, follows = (Space(prior, wide, ref.T_REF, True, follow=x) for x in (False, True))
    theta = follows.to_theta(rng.random((200_000, 8)))
    log_weights, levels = follows.log_density(theta), [0.1, 0.5, 0.9, 0.99]
    assert follows.follows and logsumexp(log_weights) == pytest.approx(np.log(200_000), abs=0.01)
    expected = np.quantile(plain.draw(100_000, rng)[:, 3:5], levels, axis=0)
    assert quantile(theta[:, 3:5], normalized(log_weights), levels) == pytest.approx(
        expected, abs=0.02
    )


@pytest.mark.slow
def test_a_strong_chirp_is_found(wide):
    binary = fh.draw_binary(wide, CHIRPING, 1, snr=16)
    tables = wide.simulate(2, binary)
    f = 1.7e-7 / chirp(1.7e-7, 8.6, (wide.start + wide.end) / 2 - ref.T_REF)[0] ** 3
    assert any(x.f[0] < f < x.f[1] for x in best_templates(tables, (3e-9, 3e-7), 8))
    result = fh.search(tables, 1, n_live=1000, n_effective=200, threads=1)
    assert result.converged and result.median["log10_fgw"] == pytest.approx(CHIRPING[3], abs=0.01)
    assert result.log_likelihood.max() > result.likelihood(tables)(binary.theta) - 1


def test_the_evidence_is_that_of_plain_draws_from_the_prior(wide):
    prior = fh.Prior(log10_h=(-14.5, -13.5), log10_fgw=(-7.2, -6.6), log10_mc=(8, 9.3))
    like, result = (
        fh.Likelihood(wide, True),
        fh.search(wide, 1, prior, n_live=400, n_effective=1000),
    )
    values = np.exp(
        like(Space(prior, wide, ref.T_REF, True).draw(40_000, np.random.default_rng(0)))
    )
    error = np.hypot(values.std() / values.mean() / 200, result.ln_bayes_factor_error)
    assert error < 0.05 and abs(np.log(values.mean()) - result.ln_bayes_factor) < 4 * error


def test_varied_noise_against_a_grid(wide):
    theta, common = fh.draw_binary(wide, CHIRPING, 1, snr=4).theta, (-14.2, 3.5)
    like = fh.Likelihood(wide, True, vary="red,common", n_distances=40, distance_rule="midpoint")
    expected = ref.varied_log_l(wide, theta, common, 40, 12)
    assert like.per_pulsar([*theta, *common]).sum() == pytest.approx(expected, abs=0.02)


def test_correlations_against_the_narrow_band(epochs, wide):
    binary = fh.draw_binary(wide, [0.5, 0.2, -13.2, -7.8, 9.3, 1.0, 4.0, 0.6], 1)
    found, expected = (
        fh.Likelihood(x, True, correlations="hd").full(
            binary.theta, binary.distances_kpc, binary.p_phase
        )
        for x in (wide, fh.build_tables(epochs))
    )
    assert found == pytest.approx(expected, abs=1e-3) and abs(expected) > 1


@pytest.mark.slow
def test_the_full_model_finds_a_chirp(wide):
    tables = wide.simulate(2, fh.draw_binary(wide, CHIRPING, 1, snr=16))
    prior, effort = fh.Prior(log10_fgw=(-6.85, -6.7)), {"n_live": 600, "n_effective": 100}
    fixed = fh.search(tables, 1, prior, **effort)
    full = fh.search(tables, 1, prior, vary="red,common", correlations="hd", **effort)
    assert full.median["log10_fgw"] == pytest.approx(CHIRPING[3], abs=0.01)
    assert full.ln_bayes_factor == pytest.approx(fixed.ln_bayes_factor, rel=0.15)

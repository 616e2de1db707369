"""Posteriors and evidences, against brute force and on injections."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import QUICK
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import ks_2samp, kstest
from scipy.stats.qmc import LatinHypercube
from tqdm import tqdm

import fh
from fh.analyses.limits import quantile_with_error
from fh.inference.checkpoint import Journal
from fh.inference.conditionals import draw_conditionals
from fh.inference.prior import DEFAULT_BOUNDS, Space
from fh.inference.search import posterior_density
from fh.inference.stages.found import Posterior
from fh.inference.stages.run import Run
from fh.inference.stages.sample import sample
from fh.report.posterior import plot_corner, plot_sky
from fh.samplers import importance, weights
from fh.samplers.importance import explore, measure
from fh.samplers.mixture import fit_mixture
from fh.studies.public import NotAvailable, load_challenge

NARROW = {"log10_h": (-15.5, -14.0), "log10_fgw": (-8.0, -7.6)}


@pytest.fixture(scope="module")
def faint(quiet, binary):
    return quiet.simulate(3, binary.with_snr(3.5, quiet))


def brute_force(tables, bounds, chirp, n):
    """Uniform draws of theta itself, with none of the search's coordinates; ln L of each."""
    low, high = np.array([(DEFAULT_BOUNDS | bounds)[name] for name in fh.PARAMETERS]).T
    theta = np.random.default_rng(0).uniform(low, high, (n, 8))
    log_l = fh.Likelihood(tables, chirp)(theta)
    return theta[log_l > -np.inf], log_l[log_l > -np.inf]


@pytest.mark.parametrize(
    ("sampler", "chirp"),
    [
        ("importance", True),
        *(
            pytest.param(sampler, False, marks=pytest.mark.slow)
            for sampler in ("importance", "dynesty", "eryn")
        ),
    ],
)
def test_evidence_and_posterior_match_brute_force(faint, sampler, chirp):
    bounds = NARROW | {"log10_mc": (9.0, 10.0), "log10_fgw": (-8.0, -7.5)}
    theta, log_l = brute_force(faint, bounds, chirp, 400_000)
    w = weights.normalized(log_l)
    options = {"n_live": 2000 if sampler == "dynesty" else 600, "n_effective": 2000, "threads": 1}
    found = fh.search(faint, 0, fh.Prior(**bounds), chirp=chirp, sampler=sampler, **options)
    error = np.hypot(found.ln_bayes_factor_error, np.linalg.norm(w))
    assert abs(found.ln_bayes_factor - logsumexp(log_l) + np.log(len(log_l))) < 4 * error < 0.6
    assert (found.diagnostics["prior_in_band"] < 0.98) == chirp
    below = [w @ (theta[:, i] < value) for i, value in enumerate(found.median.values())]
    assert np.abs(np.array(below) - 0.5).max() < 2.5 * np.hypot(
        np.linalg.norm(w), found.n_effective**-0.5
    )


def test_sampler_measures_two_narrow_periodic_modes():
    centres, periodic = (
        np.array([[0.99, 0.3, 0.5], [0.4, 0.7, 0.2]]),
        np.array([True, False, False]),
    )

    def target(u):
        offset = u[:, None] - centres
        squares = ((offset - np.rint(offset) * periodic) ** 2).sum(axis=-1)
        return logsumexp(-squares / 2 / 0.01**2, b=[0.8, 0.2], axis=1)

    rng = np.random.default_rng(0)
    draws, error = measure(target, explore(target, periodic, 500, rng), periodic, 3000, rng)
    assert abs(logsumexp(draws.log_weights) - 1.5 * np.log(2 * np.pi * 0.01**2)) < 4 * error < 0.08
    assert weights.normalized(draws.log_weights) @ (draws.u[:, 1] < 0.5) == pytest.approx(
        0.8, abs=0.03
    )


@pytest.mark.slow
def test_a_rugged_target_gets_further_rounds():
    def target(u):  # too many peaks for any proposal: one draw in 1000 counts, 180 in 30 rounds
        return np.where(u[:, 0] * 1e6 % 1 < 1e-3, 0.0, -30.0)

    rng, periodic = np.random.default_rng(0), np.array([False])
    u = rng.random((200_000, 1))
    start = weights.Draws(u, target(u), target(u) - np.log(len(u)))
    draws, error = measure(target, start, periodic, 1000, rng, rugged=True)
    assert weights.effective_size(weights.normalized(draws.log_weights)) >= 250
    assert abs(logsumexp(draws.log_weights) - np.log(1e-3)) < 4 * min(error, 250**-0.5)


def test_patches_cover_a_minor_mode_that_the_fit_passed_over():
    rng, periodic = np.random.default_rng(0), np.array([True, False, False])
    u = 0.02 * rng.standard_normal((3000, 3)) + np.repeat([0.3, 0.7], [2970, 30])[:, None]
    squares = ((u[:, None] - np.array([[0.3], [0.7]])) ** 2).sum(axis=-1)
    log_target = logsumexp(-squares / 2 / 0.02**2, b=[0.99, 0.01], axis=1)
    fitted = fit_mixture(u[:2970], np.ones(2970), periodic, 3, rng)
    patched = fitted.patched(weights.Draws(u, log_target, np.zeros(3000)), 10, rng)
    assert (patched.log_density(u[2970:]) > fitted.log_density(u[2970:]) + 3).all()
    drawn, valid = patched.draw(200_000, rng)
    assert np.exp(-patched.log_density(drawn[valid])).sum() / 200_000 == pytest.approx(1, abs=0.04)


def test_blind_search_finds_the_binary(result, tables, binary):
    assert result.ln_bayes_factor > 10
    assert result.log_likelihood.max() > fh.Likelihood(tables, True)(binary.theta) - 1
    low, high = result.quantile(0.001), result.quantile(0.999)
    assert all(low[n] < value < high[n] for n, value in zip(fh.PARAMETERS, binary.theta))
    assert result.diagnostics["distance_error"] < 0.02
    assert sum(result.shares.values()) == pytest.approx(
        result.weights @ result.log_likelihood, abs=0.4
    )


def test_a_narrow_heavy_mode_is_not_lost_to_a_broad_light_one(quiet):
    """A broad peak at any light mass draws one nested run off the foot of a taller, heavy one."""
    space, rng = Space(fh.Prior(), quiet, 0.0), np.random.default_rng(0)

    def like(theta):
        squares = ((theta[:, [1, 3, 6]] - [0.1, -8.0, 3.0]) ** 2).sum(axis=1)
        heavy = 80 - 5 * np.log1p((squares + (theta[:, 4] - 9.8) ** 2) / 1e-3**2)
        return np.where(theta[:, 4] < 9.5, 40 - squares / 0.2, heavy)

    assert explore(posterior_density(space, like), space.periodic, 300, rng).log_target.max() < 41
    run = Run(space, "importance", 300, 300, rng, Journal(None, {}), tqdm(disable=True))
    volume = np.prod([np.ptp(space.bounds[fh.PARAMETERS[i]]) for i in (1, 3, 4, 6)])
    expected = 80 + np.log(np.pi**2 * 1e-3**4 / 12 / volume)
    assert sample(run, like).posterior.log_z == pytest.approx(expected, abs=0.15)


def test_no_information_returns_the_prior(quiet):
    prior = fh.Prior(log10_h=(-22, -21), log10_mc=(7, 8), log10_fgw=(-8.5, -7.6))
    found = fh.search(quiet, 0, prior, **QUICK)
    assert abs(found.ln_bayes_factor) < 4 * found.ln_bayes_factor_error < 0.1
    for name, column in zip(found.names, found.samples.T):
        low, high = found.prior.bounds[name]
        assert kstest(column, "uniform", (low, high - low)).pvalue > 1e-4, name


@pytest.mark.slow
def test_quoted_error_matches_the_scatter_over_seeds(faint):
    found = [fh.search(faint, seed, **QUICK) for seed in range(10)]
    scatter = np.std([r.ln_bayes_factor for r in found], ddof=1)
    assert scatter < 1.5 * np.sqrt(np.mean([r.ln_bayes_factor_error**2 for r in found]))


@pytest.mark.parametrize("k", [0.2, 0.6, 0.9])
def test_pareto_k_is_arvizs(k):
    import arviz

    values = np.random.default_rng(0).random(20_000) ** -k
    assert weights.pareto_tail(values)[3] == pytest.approx(
        arviz.psislw(np.log(values))[1], abs=0.01
    )
    assert (weights.unseen_variance(values) > 0) == (k > 0.7)
    assert (weights.unseen_in_reweighting(values) > 0) == (k > 0.7)


def test_a_reweighting_with_many_faint_signals_quotes_its_scatter():
    """The change in ln L is in proportion to a log-uniform strain, so most ratios nearly tie."""
    rng, n, found = np.random.default_rng(0), 400, []
    before = Posterior(np.zeros((n, 1)), np.full(n, 1 / n), np.zeros(n), 0.0, 0.0, np.zeros(n))
    for _ in range(200):
        strain = 10 ** rng.uniform(-4, 0, n)
        after, _ = before.reweighted(strain * rng.normal(-1, 1, n))
        found.append((after.log_z, after.error))
    log_z, errors = np.transpose(found)
    assert log_z.std() / np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.2)


@pytest.fixture(scope="module")
def ridges():
    """A loud binary in three pulsars: its posterior is a tangle of thin ridges."""
    noise = fh.simulate_array(1, pulsars=["J0605+3757", "J0740+6620", "J2043+1711"])
    tables = fh.build_tables(fh.simulate_noise(fh.average_epochs(noise), 0), 1.5e-8)
    binary = fh.draw_binary(tables, [0.5, 0.2, -13.0, -7.95, 9.3, 1.0, 4.0, 0.6], 1)
    return tables.simulate(0, binary, noise=False)


def test_a_search_works_harder_and_then_says_that_it_has_not_converged(ridges, monkeypatch):
    monkeypatch.setattr(importance, "_MOST_ROUNDS", 4)
    with pytest.warns(fh.FhWarning, match="not converged, at 4 times"):
        found = fh.search(ridges, 1, chirp=False, n_live=50, n_effective=1500, threads=1)
    assert found.summary()["converged"] is False and "NOT CONVERGED" in repr(found)
    for figure in (plot_corner(found), plot_sky(found, ridges)):
        assert "NOT CONVERGED" in figure.get_suptitle()


@pytest.mark.parametrize("kept", [1, 2, 50])
def test_a_corner_plot_of_very_few_samples(result, kept):
    few = {name: getattr(result, name)[:kept] for name in ("points", "log_likelihood")}
    w = weights.normalized(-30.0 * np.arange(kept))
    figure = plot_corner(replace(result, **few, weights=w, diagnostics={"converged": False}))
    assert len(figure.axes) == (64 if kept > 1 else 0) and "1 effective" in figure.get_suptitle()


@pytest.mark.slow
def test_small_p_p_plot(quiet):
    """Stratified: among so few injections, chance clumps would show in weak parameters."""
    bounds = {"log10_h": (-15, -14.2), "log10_fgw": (-8.7, -7.6), "log10_mc": (7, 9.7)}
    low, high = np.array([(DEFAULT_BOUNDS | bounds)[name] for name in fh.PARAMETERS]).T
    ranks = []
    for i, theta in enumerate(low + (high - low) * LatinHypercube(8, seed=0).random(30)):
        tables = quiet.simulate([i, 0], fh.draw_binary(quiet, theta, [i, 1]))
        found = fh.search(tables, i, fh.Prior(**bounds), **QUICK | {"n_effective": 100})
        ranks.append(found.weights @ (found.points < theta))
    assert kstest(np.array(ranks), "uniform", axis=0).pvalue.min() > 0.01 / 8


def test_same_seed_same_result_on_any_number_of_threads(faint):
    one, two = (fh.search(faint, 5, **QUICK | {"threads": n}) for n in (1, 2))
    assert np.array_equal(one.points, two.points) and one.ln_bayes_factor == two.ln_bayes_factor


@pytest.mark.slow
def test_poor_correction_samples_the_exact_model(quiet):
    theta = np.array([0.5, 0.2, -14, -7.68, 9.85, 1.0, 4.0, 0.6])
    loud = fh.draw_binary(quiet, theta, 0, snr=40)
    prior = fh.Prior(**dict(zip(fh.PARAMETERS[:2], theta)), gwphi=4.0, log10_fgw=(-7.75, -7.6))
    found = fh.search(quiet.simulate(0, loud), 0, prior, **QUICK)
    assert found.diagnostics["sampled_exact_model"]
    assert found.quantile(0.001)["log10_fgw"] < -7.68 < found.quantile(0.999)["log10_fgw"]


@pytest.fixture(scope="module")
def demanding(quiet):
    """So heavy and loud that its pulsar terms resolve the distance priors."""
    theta = [0.5, 0.2, -14, -7.85, 9.7, 1.0, 4.0, 0.6]
    return quiet.simulate(0, fh.draw_binary(quiet, theta, 0, snr=25))


def test_a_coarse_distance_sum_is_refined_or_flagged(demanding):
    with pytest.warns(fh.FhWarning, match="sum over pulsar distances is off"):
        fh.search(demanding, 0, n_distances=1, **QUICK)
    found = fh.search(demanding, 0, tolerance=0.9, **QUICK).diagnostics
    assert found["distance_tolerance"] < 0.9 and found["distance_error"] <= 0.02


def test_a_scan_names_the_bin_of_a_warning_and_repeats_it_on_a_rerun(demanding, tmp_path):
    options = QUICK | {"n_distances": 1, "folder": tmp_path}
    for _ in range(2):
        with pytest.warns(fh.FhWarning, match="From 1e-08 to 2e-08 Hz: The sum over pulsar"):
            frame = fh.bayes_factors(demanding, 0, [1e-8, 2e-8], **options)
        assert any("sum over pulsar distances" in text for text in frame.attrs["warnings"])


def test_targeted_search(tables):
    prior = fh.Prior(cos_gwtheta=0.2, gwphi=4.0, log10_fgw=(-7.9, -7.8), distance_mpc=100)
    points = fh.search(tables, 0, prior, **QUICK).to_pandas()
    assert (points.gwphi == 4.0).all() and points.log10_fgw.between(-7.9, -7.8).all()
    mass, f = 10**points.log10_mc * 4.925490947e-6, 10**points.log10_fgw
    strain = 2 * mass ** (5 / 3) * (np.pi * f) ** (2 / 3) / (100 * 1.02927125e14)
    assert np.allclose(points.log10_h, np.log10(strain), atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"log10_fgw": (-8, -7)}, "outside the tables"),
        ({"log10_h": (-11, -18)}, r"\(low, high\)"),
        ({"log10_A": -14}, "prior names"),
        ({"cos_inc": (0, 2)}, "within"),
        ({"distance_mpc": 10, "log10_h": -14}, "sets the strain"),
        ({"log10_mc": 11, "log10_fgw": -7.51}, "merges"),
    ],
)
def test_bad_priors(tables, bounds, message):
    with pytest.raises(fh.InputError, match=message):
        fh.search(tables, 0, fh.Prior(**bounds))


def test_a_torn_checkpoint_resumes_to_the_same_result(faint, tmp_path):
    path = tmp_path / "journal"
    whole = fh.search(faint, 0, checkpoint=path, **QUICK)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    resumed = fh.search(faint, 0, checkpoint=path, **QUICK)
    assert np.array_equal(whole.points, resumed.points)
    assert 0.3 < resumed.diagnostics["calls_replayed"] / resumed.diagnostics["calls"] <= 0.5
    with pytest.raises(fh.InputError, match="unfinished search with another seed"):
        fh.search(faint, 1, checkpoint=path, **QUICK)


def test_result_round_trip(result, tables, quiet, tmp_path):
    result.save(tmp_path / "r.h5")
    loaded = fh.load_result(tmp_path / "r.h5")
    assert loaded.to_pandas().equals(result.to_pandas()) and loaded.versions["fh"] == fh.__version__
    assert np.array_equal(loaded.to_arviz().posterior["psi"][0], result.samples[:, 7])
    assert loaded.likelihood(tables)(loaded.best) == pytest.approx(result.log_likelihood.max())
    with pytest.raises(fh.InputError, match="other data"):
        loaded.likelihood(quiet)


def test_pulsar_parameters_follow_their_conditional(array, binary):
    tables, rng = fh.build_tables(array.select(["J1744-1134"])), np.random.default_rng(0)
    like, n = fh.Likelihood(tables, True), 20_000
    draws = draw_conditionals(like, np.tile(binary.theta, (600, 1)), rng)
    kpc, phase = (
        array.select(["J1744-1134"])[0].distance.quantile(rng.random(n)),
        np.pi * rng.random(n),
    )
    w = weights.normalized(like.full(np.tile(binary.theta, (n, 1)), kpc[:, None], phase[:, None]))
    kept = weights.resample(w, 1000, rng)
    assert kstest(phase[kept] / np.pi, "uniform").pvalue < 1e-6  # the data say something
    assert ks_2samp(draws.p_phase[:, 0], phase[kept]).pvalue > 1e-3
    assert ks_2samp(draws.distances_kpc[:, 0], kpc[kept]).pvalue > 1e-3


@pytest.mark.parametrize("share", [0.03, 0.04])
def test_a_limit_that_rests_on_one_heavy_sample_has_a_large_error(share):
    values = np.random.default_rng(0).exponential(size=20000)
    weights = np.append(np.full(len(values), (1 - share) / len(values)), share)
    limit, error, _ = quantile_with_error(np.append(values, 3.5), weights, 0.95)
    assert limit == 3.5
    assert error > (limit - np.log(20)) / 2


@pytest.mark.slow
def test_upper_limits_match_brute_force(quiet):
    bounds = {"log10_h": (-16, -13.9), "log10_fgw": (-8.1, -7.9)}
    theta, log_l = brute_force(quiet, bounds, False, 200_000)
    strain = 10 ** theta[:, 2]
    w = weights.normalized(log_l + np.log(strain))
    options = {"chirp": False, "n_live": 500, "n_effective": 64000, "threads": 1}
    with pytest.warns(fh.FhWarning, match="set by the prior's upper bound"):
        frame = fh.upper_limits(quiet, 0, 1, fh.Prior(**bounds), nside=1, **options)
    frame = frame.set_index("pixel")
    from astropy_healpix.healpy import ang2pix

    pixels = ang2pix(1, np.arccos(theta[:, 1]), theta[:, 6])
    for pixel, row in frame.iterrows():
        inside = (pixels == pixel) | (pixel == -1)
        limit, error, _ = quantile_with_error(strain[inside], w[inside], 0.95)
        assert abs(row.strain - limit) < 4 * np.hypot(error, row.strain_error) < 0.6 * limit
    metres = 2 * (1e9 * 1.32712e20) ** (5 / 3) * (np.pi * 1e-8) ** (2 / 3) / 299792458.0**4
    assert np.allclose(frame.distance_mpc * frame.strain * 3.08568e22, metres, rtol=1e-4, atol=0)


@pytest.mark.filterwarnings("ignore::fh.FhWarning")
def test_a_pixel_with_few_samples_gets_a_search_of_its_own(quiet, monkeypatch):
    options = {"chirp": False, "n_live": 300, "threads": 1, "nside": 1}
    many = fh.upper_limits(quiet, 0, [8e-9, 1.2e-8], n_effective=8000, **options)
    monkeypatch.setattr(weights, "FEWEST_FOR_A_QUANTILE", 100)
    few = fh.upper_limits(quiet, 1, [8e-9, 1.2e-8], n_effective=500, **options)
    assert few.n_effective.min() >= 100 and few.n_effective[1:].sum() > 1.5 * few.n_effective[0]
    assert (abs(few.strain - many.strain) < 4 * np.hypot(few.strain_error, many.strain_error)).all()


def test_quantile_error_matches_the_scatter():
    rng = np.random.default_rng(0)
    draws = 2 * rng.standard_normal((200, 3000))
    found = np.array([quantile_with_error(x, np.exp(-3 / 8 * x**2), 0.95) for x in draws])
    assert found[:, 0].mean() == pytest.approx(1.645, abs=0.01)
    assert found[:, 0].std() == pytest.approx(found[:, 1].mean(), rel=0.2)


def test_bins_average_to_the_whole_band(faint, tmp_path):
    prior = fh.Prior(**NARROW)
    options = QUICK | {"chirp": False}
    scan = fh.bayes_factors(faint, 0, 3, prior, folder=tmp_path, **options)
    whole = fh.search(faint, 0, prior, **options).ln_bayes_factor
    assert logsumexp(scan.ln_bayes_factor) - np.log(3) == pytest.approx(whole, abs=0.2)
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert fh.bayes_factors(faint, 0, 3, prior, folder=tmp_path, **options).equals(scan)
    assert len(stamps) == 3 and stamps == {path: path.stat().st_mtime_ns for path in stamps}


@given(st.lists(st.floats(1e-3, 1), min_size=1, max_size=30), st.integers(1, 200))
def test_resampling_gives_each_point_its_share(values, n):
    w = np.array(values) / sum(values)
    counts = np.bincount(weights.resample(w, n, np.random.default_rng(0)), minlength=len(w))
    assert np.abs(counts - n * w).max() < 1 + 1e-9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fh.FhWarning")
def test_mock_data_challenge(public):
    try:
        tables = fh.build_tables(load_challenge(public))
    except NotAvailable as error:
        pytest.skip(str(error))
    found = fh.search(tables, 1, t_ref=0.0, chirp=False, n_live=500, n_effective=300).median
    assert found["cos_gwtheta"] == pytest.approx(np.cos(1.4312), abs=0.12)
    assert found["gwphi"] == pytest.approx(4.0666, abs=0.12)
    assert 10 ** found["log10_fgw"] == pytest.approx(6.1e-9, abs=3e-10)
    assert found["log10_h"] == pytest.approx(-13.35, abs=0.2)


def test_runs_that_found_different_modes_get_the_error_of_their_difference():
    u = np.random.default_rng(0).random((10_000, 1))
    flat = np.zeros(len(u))
    one, twice = (weights.Draws(u, flat, flat + np.log(z / len(u))) for z in (1, 2))
    draws, error = importance.combined([(one, 0.01), (twice, 0.01)])
    assert np.exp(draws.log_weights).sum() == pytest.approx(1.5)
    assert error == pytest.approx(0.5 / 1.5)
    assert importance.combined([(one, 0.01), (one, 0.01)])[1] == pytest.approx(20_000**-0.5)

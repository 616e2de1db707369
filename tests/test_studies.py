"""The estimators that the notebooks rest on, and the stored QuickCW chains."""

import numpy as np
import pytest
import reference as ref
from conftest import ROOT
from scipy.signal import lfilter
from scipy.special import ndtr

import fh
from fh.likelihood.waveform import chirp
from fh.studies import mcmc, paper
from fh.studies.accuracy import phase_quadrature
from fh.studies.chains import StoredChain, chain_for, fingerprint
from fh.studies.identity import HEAVIEST, sums_for


def correlated(shape, rho, seed=0):
    """Unit normal chains along the first axis, with an autocorrelation time of (1+ρ)/(1-ρ)."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)


def test_effective_samples_ignore_jumps_between_twins():
    chain = 0.8 + 0.1 * correlated((5000, 8, 8), 0.9)
    twin = np.random.default_rng(1).integers(2, size=(5000, 8, 1))
    chain += twin * np.array([0, 0, 0, 0, 0, np.pi, 0, np.pi / 2])
    time = 1 + 4 / np.pi * np.arcsin(0.9 ** np.arange(1, 200)).sum()  # of the side of the median
    assert mcmc.effective_samples(chain) == pytest.approx(np.full(8, 40_000 / time), rel=0.25)


def wandering_angles(steps, stay, seed):
    """Angles that are drawn anew with chance 1 - stay. Any function of them then has the
    autocorrelation stay^lag, and so the effective size steps × (1 - stay) / (1 + stay).
    """
    rng = np.random.default_rng(seed)
    last = np.maximum.accumulate(np.arange(steps)[:, None] * (rng.random((steps, 8)) > stay))
    return np.take_along_axis(rng.vonmises(0, 2, (steps, 8)) / 4, last, 0)[:, None]


@pytest.mark.slow
@pytest.mark.parametrize("origin", [0, 0.3, 0.8])
def test_effective_size_of_an_angle_does_not_depend_on_its_origin(origin):
    chain = (wandering_angles(200_000, 0.95, 0) + origin) % (np.pi / 2)
    assert mcmc.effective_samples(chain) == pytest.approx(np.full(8, 200_000 / 39), rel=0.25)


def test_effective_size_sees_a_slow_width_that_ranks_miss():
    """The angle's sign is drawn anew at each step, so its ranks are uncorrelated. Its size is not.
    The share below a lower quantile q has the autocorrelation stay^lag × (1/2 - q) / (1 - q).
    """
    size = abs(wandering_angles(200_000, 0.95, 1))
    chain = 0.79 + size * np.random.default_rng(2).choice([-1, 1], size.shape)
    known = 200_000 / (1 + 2 * 19 * 0.4 / 0.9)
    assert mcmc.effective_samples(chain) == pytest.approx(np.full(8, known), rel=0.25)


def test_gaps_between_slow_chains_pass_by_chance_and_fail_on_a_shift():
    one, *others = (0.8 + wandering_angles(20_000, 0.99, seed) for seed in range(6))
    ratios = np.array([mcmc.gaps_over_chance(one, other) for other in others])
    assert 0.25 < np.median(ratios) < 0.6 and (ratios > 1).sum() <= 1
    assert (mcmc.gaps_over_chance(one, others[0] + 0.3) > 1).all()


def test_gaps_see_a_shift_but_not_the_share_of_each_twin():
    rng = np.random.default_rng(2)
    one, other = 0.8 + 0.1 * rng.standard_normal((2, 4000, 8))
    other[:3000] += [0, 0, 0, 0, 0, np.pi, 0, np.pi / 2]
    assert (mcmc.ks_distances(one, other) < mcmc.ks_chance(4000, 4000)).all()
    assert mcmc.ks_distances(one, other + 0.1) == pytest.approx(2 * ndtr(0.5) - 1, abs=0.04)


def test_savage_dickey_error_allows_for_autocorrelation():
    found = []
    for seed in range(100):  # half the prior's density where the signal is silent
        u = ndtr(correlated((20_000, 1), 0.95, seed))
        found.append(mcmc.savage_dickey(np.where(u < 1.5 / 7 / 2, -17.0, -14.0)))
    ln_b, errors = np.array([[x["ln_b"], x["error"]] for x in found]).T
    assert ln_b.mean() == pytest.approx(np.log(2), abs=0.03)
    assert ln_b.std() == pytest.approx(errors.mean(), rel=0.25)
    once = mcmc.savage_dickey(np.repeat([-17.0, -14.0], [30, 970])[:, None])
    assert mcmc.resolved(found[0]) and mcmc.tension(found[0], once) is None


def test_bias_formula_is_the_drift_of_the_waveform():
    drift = 2e-8 * (chirp(2e-8, 9.0, 8 * ref.YEAR)[0] ** -3 - 1)
    assert paper.frequency_bias(2e-8, 9.0, 16 * ref.YEAR) == pytest.approx(drift, rel=2e-3, abs=0)


def test_phase_quadrature():
    terms = np.array([[3.0, 900], [-1, 200], [2, -700], [0.5, 40]])
    assert phase_quadrature(terms) == pytest.approx([ref.phase_average(*t) for t in terms.T])


@pytest.mark.slow
def test_stored_chains_apply_to_their_own_data_alone(capsys):
    epochs, folder = paper.comparison_epochs(paper.base_array()), ROOT / "data/quickcw"
    for case in ("blind", *paper.SNR):
        seed = paper.BLIND_SEED if case == "blind" else paper.NOISE_SEED
        array, binary = paper.injected(epochs, paper.SNR.get(case, 11.4), seed)
        rounded = array.with_residuals([p.residuals * (1 + 1e-10) for p in array])
        about = chain_for(rounded, path := folder / f"{case}.h5").about
        like = fh.Likelihood(fh.build_tables(array), chirp=True)
        ours = like.full(binary.theta, binary.distances_kpc, binary.p_phase)
        assert ours == pytest.approx(about["log_l_at_start"], abs=1e-3)
        assert about["commit"] == "c38686a"
    assert chain_for(paper.injected(epochs, 6.8)[0], path) is None
    assert chain_for(array.select(array.names[1:]), path) is None
    assert sums_for(array, folder / "identity.h5") is None
    assert capsys.readouterr().out.count("not apply") == 3


def test_quickcws_summed_likelihood_is_ours_in_every_mode():
    array, _ = paper.injected(paper.comparison_epochs(paper.base_array()), paper.SNR["loud"])
    sums = sums_for(array, ROOT / "data/quickcw/identity.h5")
    like = fh.Likelihood(fh.build_tables(array), chirp=True, tolerance=1e-6)
    assert like(sums.theta) == pytest.approx(sums.log_l, abs=0.01)
    assert np.histogram(sums.theta[:, 4], [7, 9, HEAVIEST, 10])[0].tolist() == [10, 10, 10]


def test_chains_of_several_seeds_are_pooled(tmp_path, capsys):
    ours, other = (fh.simulate_array(seed, pulsars=["J0605+3757"]) for seed in (0, 1))
    for name, array, value in (("a", ours, 1), ("a-2", ours, 2), ("a-3", other, 3), ("b", ours, 4)):
        samples, about = np.full((10 * value, 8), value), {"blocks": 10, "cpu_seconds": value}
        about["hardware"] = f"CPU {value}"
        StoredChain(samples, fingerprint(array), about).save(tmp_path / f"{name}.h5")
    pooled = chain_for(ours, tmp_path / "a.h5")
    assert pooled.samples[:, 0].tolist() == [1] * 9 + [2] * 18
    assert pooled.about == {"blocks": 20, "cpu_seconds": 3, "hardware": "CPU 1; CPU 2"}
    assert "a-3.h5 was run on other data" in capsys.readouterr().out

"""Varied noise: the sums against fine grids, and searches against a plain sampler."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference as ref
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest, multivariate_normal

import fh
from fh.cli import main
from fh.inference.stages import red_noise
from fh.marginalized.varied import VariedNoise
from fh.noise.common import map_posterior
from fh.noise.model import log_sum
from fh.samplers import weights

pytestmark = pytest.mark.filterwarnings("ignore::fh.FhWarning")
BOTH = {"vary": ("red", "common"), "n_live": 300, "n_effective": 200, "threads": 1}
COMMON = (-14.62, 4.333)


@pytest.fixture(scope="module")
def slow_and_loud(quiet):
    """SNR 15 at 4 nHz: a fit of the noise alone takes this binary for red noise."""
    binary = fh.draw_binary(quiet, [0.5, 0.2, -14, np.log10(4e-9), 9.0, 1.0, 4.0, 0.6], 3, snr=15)
    return quiet.simulate(4, binary), binary


@pytest.fixture(scope="module")
def found(slow_and_loud):
    return fh.search(slow_and_loud[0], 0, **BOTH | {"n_live": 600})


@settings(max_examples=20)
@given(st.floats(-18, -12), st.floats(0, 7), st.integers(0, 3), st.integers(0, 10**6))
def test_the_kernel_is_plain_linear_algebra(tables, log10_A, gamma, pairs, seed):
    noise = fh.Likelihood(tables, vary="red,common").noise_model
    rng = np.random.default_rng(seed)
    rule, variances = noise.rules[3], noise.variances(np.array([[log10_A, gamma]]))[3]
    signal, vectors = (
        rng.standard_normal((1, rule.size)),
        rng.standard_normal((2 * pairs, rule.size)),
    )
    log_l, products = rule.products(variances, signal, vectors, np.array([0, pairs]))
    nodes = rng.choice(np.flatnonzero(rule.cells.log10_A < -12), 5)
    for node, whiten, data in zip(nodes, *rule.whiteners(nodes, variances)):
        r, white = whiten @ (data - signal[0]), vectors @ whiten.T
        expected = rule.records[node // 8, -1, node % 8] - r @ r / 2 + np.log(np.diag(whiten)).sum()
        assert log_l[0, node] == pytest.approx(expected, abs=1e-4)
        for k, (u, v) in enumerate(zip(white[::2], white[1::2])):
            own = products[k, node // 8, :, node % 8]
            assert own == pytest.approx([r @ u, r @ v, u @ u, u @ v, v @ v], abs=1e-4)


@pytest.mark.parametrize("model", [None, *fh.MODELS.values()], ids=["binary", *fh.MODELS])
def test_a_prior_of_one_point_gives_the_fixed_likelihood(tables, binary, model):
    point = {"red_noise_log10_A": -14.2, "red_noise_gamma": 3.0}
    fixed = tables.with_values([{"red": (-14.2, 3.0)}] * len(tables))
    options = {} if model else {"chirp": True, "n_distances": 6, "phase_shifts": np.arange(6.0)}
    like, expected = (
        fh.Likelihood(tables, model=model, vary="red", noise_prior=point, **options),
        fh.Likelihood(fixed, model=model, **options),
    )
    theta = binary.theta[[fh.PARAMETERS.index(name) for name in like.names]]
    assert like.per_pulsar(theta) == pytest.approx(expected.per_pulsar(theta), abs=1e-3)
    assert like(theta) == pytest.approx(expected(theta), abs=1e-3)
    if not model:
        given = theta, binary.distances_kpc, binary.p_phase
        assert like.full(*given) == pytest.approx(expected.full(*given), abs=1e-3)
        assert like.phase_marginalized(*given[:2]) == pytest.approx(
            expected.phase_marginalized(*given[:2]), abs=1e-3
        )


@settings(max_examples=40)
@given(st.floats(-9, -7.5), st.floats(7, 11), st.integers(0, 10**6))
def test_the_few_directions_hold_any_chirp_in_the_band(tables, log10_fgw, log10_mc, seed):
    theta = fh.Prior(log10_fgw=log10_fgw, log10_mc=log10_mc, log10_h=-14.3).draw(tables, 1, seed)[0]
    fixed = fh.Likelihood(tables, True, n_distances=4)
    on_one_node = VariedNoise(fixed.noise_model).log_l(fixed.signal, theta[None])[0]
    assert on_one_node == pytest.approx(fixed(theta), abs=3e-3)


@pytest.mark.slow
def test_sum_over_red_noise_on_real_pulsars(real_tables):
    names = ["B1855+09", "J0030+0451", "J0613-0200", "J1744-1134", "J1903+0327", "J0740+6620"]
    tables = replace(real_tables, pulsars=tuple(p for p in real_tables.pulsars if p.name in names))
    result = fh.search(
        tables, 0, fh.Prior(log10_h=(-14.6, -13.5), log10_mc=(7, 8.5)), **BOTH | {"vary": "red"}
    )
    like = result.likelihood(tables)
    for theta in (result.best, *result.samples[:3]):
        assert like(theta) == pytest.approx(ref.varied_log_l(tables, theta, COMMON), abs=0.05)


@pytest.mark.slow
def test_a_loud_slow_binary_is_not_left_to_the_noise(slow_and_loud, found):
    tables, binary = slow_and_loud
    like = found.likelihood(tables)
    absorbed = tables.with_noise(fh.fit_noise(tables, 0, n_samples=50).best)
    assert absorbed.snr(binary) < 0.6 * tables.snr(binary)
    assert found.log_likelihood.max() > like([*binary.theta, *COMMON]) - 1
    assert found.converged and found.diagnostics["noise_error"] <= 0.05
    for theta, log_l in zip(
        found.points[:: len(found.points) // 3], found.log_likelihood[:: len(found.points) // 3]
    ):
        assert like(theta) == pytest.approx(log_l, abs=0.1)
    for theta in (found.best, *found.samples[:3]):
        expected = ref.varied_log_l(tables, theta[:8], theta[8:], phases=48)
        assert like.per_pulsar(theta).sum() == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
def test_a_coarse_sum_over_red_noise_is_refined_or_flagged(slow_and_loud, monkeypatch):
    prior = fh.Prior(log10_fgw=(-8.5, -8.3), cos_gwtheta=0.2, gwphi=4.0)
    options = BOTH | {"vary": "red", "n_live": 100, "n_effective": 100}
    monkeypatch.setattr(red_noise, "NOISE_ERROR", 0.0)
    strict = fh.search(slow_and_loud[0], 0, prior, **options)
    assert "sum over red noise is off by" in strict.warnings[-1]
    assert strict.diagnostics["noise_nodes"] > 2000 and strict.diagnostics["noise_error"] < 0.05


@pytest.mark.slow
def test_a_second_poor_fit_does_not_cost_all_the_nodes(slow_and_loud, monkeypatch):
    fitted_to, tried = fh.Likelihood.fitted_to, []

    def poor_twice(like, theta, tolerance):
        tried.append(tolerance)
        if len(tried) > 2:
            return fitted_to(like, theta, tolerance)
        return fitted_to(like, theta, 5)  # one node a pulsar, which errs by 0.16 or more

    monkeypatch.setattr(fh.Likelihood, "fitted_to", poor_twice)
    prior = fh.Prior(log10_fgw=(-8.5, -8.3), cos_gwtheta=0.2, gwphi=4.0)
    options = BOTH | {"vary": "red", "n_live": 100, "n_effective": 100, "explain": False}
    notes = fh.search(slow_and_loud[0], 0, prior, **options).diagnostics
    assert len(tried) == 3 and notes["noise_nodes"] < 200 and notes["noise_error"] <= 0.05


@pytest.mark.parametrize("box", [((-20, -11), (0, 7)), ((-20, -11), (3, 3))])
def test_the_map_of_a_narrow_ridge_has_its_evidence_and_medians(box):
    ridge = multivariate_normal([-14.2, 3.3], [[0.017, -0.043], [-0.043, 0.12]])
    mapped = map_posterior(lambda x: np.logaddexp(ridge.logpdf(x), -40), box)
    if box[1] == (3, 3):
        expected = -0.09 / 0.12 / 2 - np.log(2 * np.pi * 0.12) / 2 - np.log(9), [-14.0925, 3]
    else:
        expected = -np.log(63), ridge.mean
    assert mapped.log_z == pytest.approx(expected[0], abs=0.01)
    assert np.median(mapped.draw(4000, np.random.default_rng(0)), 0) == pytest.approx(
        expected[1], abs=0.02
    )


def test_drawn_red_noise_follows_the_posterior_and_the_prior(tables):
    """A pulsar's red noise that is too weak to see comes back as its prior."""
    prior = fh.Prior(red_noise_log10_A=(-20, -18), **{"J0030+0451_red_noise_log10_A": (-16, -12)})
    result = fh.fit_noise(tables, 0, prior, vary="red", threads=1)
    assert kstest(result.column("J1640+2224_red_noise_log10_A"), "uniform", (-20, 2)).pvalue > 1e-4
    assert kstest(result.column("J1640+2224_red_noise_gamma"), "uniform", (0, 7)).pvalue > 1e-4
    edges = np.linspace(-16, -12, 9)
    bounds = ({"J0030+0451_red_noise_log10_A": pair} for pair in zip(edges, edges[1:]))
    models = (fh.Likelihood(tables, vary="red", noise_prior=own).noise_model for own in bounds)
    mass = weights.normalized(
        np.array([log_sum(own.by_node(np.empty((1, 0)))[0])[0] for own in models])
    )
    counts = np.histogram(result.column("J0030+0451_red_noise_log10_A"), edges)[0]
    assert np.cumsum(counts) / 2000 == pytest.approx(np.cumsum(mass), abs=0.05) and mass.max() > 0.2


@pytest.mark.parametrize(
    ("options", "bounds", "message"),
    [
        ({"vary": "white"}, {}, "vary is 'white'"),
        ({}, {"common_gamma": 4}, "Add common to vary"),
        ({"vary": "red"}, {"common_gamma": 4}, "Add common to vary"),
        ({"vary": "red"}, {"J9999+9999_red_noise_gamma": 4}, "no such pulsar"),
        ({"vary": "red"}, {"red_noise_log10_A": (1e-20, 1e-11)}, "without its logarithm"),
        ({"vary": "red"}, {"red_noise_log10_A": (-20, -5)}, "from -30 to -9"),
        ({"vary": "red"}, {"red_noise_gamma": 3, "red_gamma": 4}, "another name"),
    ],
)
def test_bad_noise_priors(tables, options, bounds, message):
    with pytest.raises(fh.InputError, match=message):
        fh.search(tables, 0, fh.Prior(**bounds), **options)


@pytest.mark.slow
def test_same_result_on_any_threads_and_after_a_kill(tables, tmp_path):
    prior, path = fh.Prior(common_gamma=13 / 3, log10_fgw=(-7.9, -7.8)), tmp_path / "journal"
    options = BOTH | {"n_live": 100, "n_effective": 50, "checkpoint": path}
    whole = fh.search(tables, 0, prior, **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    resumed = fh.search(replace(tables), 0, prior, **options | {"threads": 2})
    assert (
        np.array_equal(whole.points, resumed.points)
        and resumed.diagnostics["calls_replayed"] > 5000
    )
    assert whole.median["common_gamma"] == 13 / 3 and "fixed noise" not in whole.advice
    with pytest.raises(fh.InputError, match="unfinished search with another"):
        fh.search(tables, 0, fh.Prior(log10_fgw=(-7.9, -7.8)), **options | {"vary": ()})


def test_a_varied_likelihood_pickles(tables, binary):
    like = fh.Likelihood(tables, vary="red")
    assert pickle.loads(pickle.dumps(like))(binary.theta) == pytest.approx(like(binary.theta))


def test_a_fixed_noise_candidate_says_to_vary(result):
    assert "--vary red,common" in result.summary()["advice"]


@pytest.mark.slow
def test_scans_limits_rivals_and_scrambles_take_vary(slow_and_loud, found, tmp_path):
    tables, options = (
        slow_and_loud[0],
        BOTH | {"n_live": 100, "n_effective": 50, "folder": tmp_path},
    )
    band = [1.5e-8, 2e-8]
    assert fh.bayes_factors(tables, 0, band, **options).ln_bayes_factor[0] < 1
    assert 1e-15 < fh.upper_limits(tables, 0, band, **options).strain[0] < 1e-13
    rivals = fh.compare_models(tables, 0, found.prior, [fh.MODELS["monopole"]], **options)
    assert rivals["monopole"].names[-1] == "common_gamma"
    fh.null_distribution(tables, found, 0, "phase", 1, folder=tmp_path, n_live=100, n_effective=50)
    assert [fh.load_result(path).vary for path in tmp_path.iterdir()] == [BOTH["vary"]] * 4


@pytest.mark.slow
def test_a_campaign_draws_noise_from_its_prior(quiet):
    prior = {"common_log10_A": (-15, -14), "red_noise_log10_A": (-16, -14), "log10_h": (-18, -17)}
    plan = fh.Plan(0, prior=prior, search={"vary": "red,common", "n_live": 100}, draw_noise=True)
    rows = [plan.run(quiet, index) for index in range(2)]
    assert rows[0]["true_common_log10_A"] != rows[1]["true_common_log10_A"]
    for row, name in zip(rows, quiet.names):
        assert set(row) <= set(plan.columns) and row["red_pulsar"] == name
        assert -16 < row["true_red_noise_log10_A"] < -14 and 0 < row["rank_common_gamma"] < 1


@pytest.mark.slow
def test_commands_with_varied_noise(tmp_path, capsys):
    for i in range(3):
        psr = ref.toy_pulsar(f"J000{i}+0000", i)
        ref.write_feather(psr, tmp_path / f"{psr.name}.feather", ref.toy_noise(psr))
    shared = [str(tmp_path), "--seed", "1", "--quiet", "--threads", "1", "--out"]
    assert main(["noise", *shared, f"{tmp_path}/n", "--n-samples", "200"]) == 0
    assert {path.name for path in (tmp_path / "n").iterdir()} == {
        "noise.json",
        "summary.json",
        "samples.csv",
        "common.png",
        "red.png",
    }
    best = json.loads((tmp_path / "n/noise.json").read_text())
    red, common = fh.load_array(tmp_path, tmp_path / "n/noise.json")[1].noise.power_laws
    assert (red.gamma, common.log10_A) == (best["J0001+0000_red_noise_gamma"], best["gw_log10_A"])
    words = ["--vary", "red", "--vary", "common", "--n-live", "100", "--n-effective", "50"]
    assert main(["search", *shared, f"{tmp_path}/s", *words, "--pulsar-draws", "20"]) == 0
    assert list(json.loads((tmp_path / "s/summary.json").read_text())["median"])[8:] == [
        "common_log10_A",
        "common_gamma",
    ]
    assert pd.read_csv(tmp_path / "s/pulsars.csv").shape == (20, 10 + 4 * 3)


@pytest.mark.slow
def test_nanogravs_common_process(products):
    median = fh.fit_noise(products, 1, n_samples=500).median
    assert median["common_log10_A"] == pytest.approx(-14.17, abs=0.03)
    assert median["common_gamma"] == pytest.approx(3.34, abs=0.08)

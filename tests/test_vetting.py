"""Model comparison, scrambles, and the page."""

from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import reference as ref
from conftest import QUICK
from scipy.stats import binom

import fh
from fh.analyses.vetting import Null, sky_match
from fh.report.curves import fitted_signals
from fh.report.page import vet_page


@pytest.mark.slow
@pytest.mark.parametrize("name", ["monopole", "dipole"])
def test_the_injected_model_wins(quiet, name):
    """A vector wave fits six pulsars along thin rings on the sky, which take the default effort."""
    theta = [-14.0, -7.9, 1.0, 0.3, 2.0][: len(fh.MODELS[name].parameters)]
    signal = fh.draw_sinusoid(quiet, fh.MODELS[name], theta, 0).with_snr(20, quiet)
    found = fh.compare_models(
        quiet.simulate(0, signal), 0, n_effective=300, threads=1, explain=False
    )
    assert max(found, key=lambda key: found[key].ln_bayes_factor) == name


def test_a_sky_scramble_is_the_same_as_moving_the_pulsars(tables, binary):
    moved = fh.scramble(tables, "sky", 0, max_match=0.1)
    assert abs(sky_match(tables, moved["positions"])) <= 0.1
    assert sky_match(tables, tables.positions) == pytest.approx(1)
    pulsars = tuple(replace(p, position=x) for p, x in zip(tables.pulsars, moved["positions"]))
    expected = fh.Likelihood(replace(tables, pulsars=pulsars))(binary.theta)
    assert fh.Likelihood(tables, **moved)(binary.theta) == pytest.approx(expected)


@pytest.mark.parametrize("chirp", [False, True])
def test_a_phase_shift_moves_phase0_in_each_pulsar(tables, binary, chirp):
    shifts = fh.scramble(tables, "phase", 0)["phase_shifts"]
    turned = binary.theta + np.outer(shifts, np.arange(8) == 5)
    expected = np.diag(fh.Likelihood(tables, chirp).per_pulsar(turned))
    found = fh.Likelihood(tables, chirp, phase_shifts=shifts).per_pulsar(binary.theta)
    assert found == pytest.approx(expected, abs=1e-8)


def test_p_value_and_its_interval():
    null = Null(16.5, np.arange(20.0))
    low, high = null.interval()
    assert null.p_value == 4 / 21
    assert (binom.sf(2, 20, low), binom.cdf(3, 20, high)) == pytest.approx((0.025, 0.025))


def test_fitted_signal_is_what_the_binned_data_would_be(noise, quiet, binary, result):
    silent = noise.with_residuals([0 * pulsar.residuals for pulsar in noise])
    expected = quiet.with_residuals(fh.inject(silent, binary)).pulsars[3].binned_data
    draws = binary.theta[None], binary.distances_kpc[None], binary.p_phase[None]
    found = fitted_signals(result, quiet, draws, 3)[0]
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


def test_page_is_self_contained_and_escaped():
    name = '<b>"J1"&$x_$'
    psrs = [ref.toy_pulsar(name), ref.toy_pulsar(seed=1)]
    tables = fh.build_tables(fh.load_array(psrs, ref.toy_noise(psrs[0]) | ref.toy_noise(psrs[1])))
    result = replace(fh.search(tables, 0, **QUICK), warnings=(f"{name} is odd",))
    nulls = {"phase": fh.null_distribution(tables, result, 0, "phase", 2, n_live=100)}
    draws = fh.draw_pulsar_parameters(result, tables, 0, 10)
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed(vet_page("<i>run</i>", result, tables, {}, nulls, draws))
    assert not {"b", "i", "script", "link"} & {tag for tag, _ in tags}
    assert f"{name} is odd" in texts and "Candidate in <i>run</i>" in texts
    sources = [dict(attributes)["src"] for tag, attributes in tags if tag == "img"]
    assert len(sources) == 5 and all(source.startswith("data:image/png") for source in sources)

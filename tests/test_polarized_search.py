"""Searches with another polarization, in each command that takes one."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, THETA

import fh
from fh.cli import main
from fh.inference import extra_mode

SMALL = {"n_live": 200, "n_effective": 200, "threads": 1, "explain": False}
NEAR = fh.Prior(log10_fgw=(-7.9, -7.8), cos_gwtheta=0.2, gwphi=4.0, log10_mc=9.3)


@pytest.fixture(scope="module")
def with_vector(quiet):
    binary = fh.draw_binary(quiet, THETA, 2, snr=25, polarization="vector", log10_h_extra=-14)
    return quiet.simulate(1, binary), binary


def test_a_mode_is_found_and_stored(with_vector, tmp_path):
    tables, binary = with_vector
    found = fh.search(tables, 1, NEAR, polarization="vector", **SMALL)
    assert found.ln_bayes_factor > fh.search(tables, 1, NEAR, **SMALL).ln_bayes_factor + 3
    assert found.median["log10_h_extra"] == pytest.approx(binary.log10_h_extra, abs=0.4)
    assert "strain_ratio" in found.source and "vector strain" in str(found)
    assert found.source["snr"]["median"] == pytest.approx(25, abs=4)
    found.save(tmp_path / "result.h5")
    again = fh.load_result(tmp_path / "result.h5")
    assert again.polarization == "vector" and again.summary()["format_version"] == 5
    assert again.likelihood(tables)(again.best) == pytest.approx(
        again.log_likelihood.max(), abs=0.05
    )


def test_a_plain_binary_gives_a_limit_on_the_ratio(tables):
    effort = SMALL | {"n_effective": 1000}
    found = fh.search(tables, 1, NEAR, polarization="breathing", **effort)
    gain = found.ln_bayes_factor - fh.search(tables, 1, NEAR, **effort).ln_bayes_factor
    assert extra_mode.evidence(found).ln_bayes_factor == pytest.approx(gain, abs=0.4)
    assert gain < 3 and 0 < found.source["strain_ratio_limit"] < 1


@pytest.mark.slow
def test_with_varied_noise_and_correlations(with_vector):
    """Under a matrix with no correlations, the reweighting must change nothing."""
    tables, binary = with_vector
    noise = {"vary": "red,common", "correlations": np.eye(len(tables))}
    found = fh.search(tables, 1, NEAR, polarization="vector", **noise, **SMALL)
    plain = found.uncorrelated.ln_bayes_factor
    assert found.ln_bayes_factor == pytest.approx(plain, abs=4 * found.ln_bayes_factor_error)
    assert found.median["log10_h_extra"] == pytest.approx(binary.log10_h_extra, abs=0.4)
    assert fh.draw_pulsar_parameters(found, tables, 0, 5).theta.shape == (5, 11)


@pytest.mark.slow
def test_correlations_behind_a_pulsar(quiet):
    """The same where the phase is tied, for a mode alone."""
    x, y, z = quiet.positions[1]
    sky = {"cos_gwtheta": z + 0.01, "gwphi": np.arctan2(y, x) % (2 * np.pi)}
    model = fh.MODELS["longitudinal"]
    signal = fh.draw_sinusoid(quiet, model, [-16, -7.85, 1, *sky.values()], 0).with_snr(8, quiet)
    tables = quiet.simulate(1, signal)
    prior = fh.Prior(log10_fgw=(-7.9, -7.8), log10_h=(-20, -14), **sky)
    found = fh.search(tables, 1, prior, model=model, correlations=np.eye(6), **SMALL)
    plain = found.uncorrelated.ln_bayes_factor
    assert plain > 10
    assert found.ln_bayes_factor == pytest.approx(plain, abs=4 * found.ln_bayes_factor_error)


def test_the_limit_on_the_extra_strain_is_not_set_by_the_upper_bound(quiet):
    """Face on, a binary sends no such mode, so a prior uniform in its strain would never end."""
    effort = SMALL | {"n_effective": 1000, "polarization": "breathing"}
    rows = [
        fh.upper_limits(quiet, 0, [1e-8, 1.2e-8], fh.Prior(log10_h_extra=(-18, top)), **effort)
        for top in (-12, -10)
    ]
    both = pd.concat(rows)
    assert both.strain.between(1e-15, 1e-12).all() and (both.strain_extra < both.strain).all()
    assert np.ptp(both.strain_extra) < 4 * np.linalg.norm(both.strain_extra_error)
    assert (both.strain_extra_error < 0.3 * both.strain_extra).all()


def test_a_limit_on_the_extra_strain_that_no_sample_reaches_is_named(quiet):
    prior = fh.Prior(log10_h=(-18, -16), log10_h_extra=(-15, -14))
    with pytest.warns(fh.FhWarning) as caught:
        fh.upper_limits(quiet, 0, [1e-8, 1.2e-8], prior, polarization="breathing", **SMALL)
    assert any("1 limits in strain_extra are NaN" in str(x.message) for x in caught)


def test_a_campaign_injects_and_ranks_it(quiet):
    bounds = NEAR.bounds | {"log10_h": (-15, -14), "log10_h_extra": (-15, -14)}
    options = {"n_live": 100, "polarization": "vector"}
    plan = fh.Plan(0, inject="binary+vector", population=bounds, prior=bounds, search=options)
    row = plan.run(quiet, 0)
    assert set(row) <= set(plan.columns) and 0 <= row["rank_log10_h_extra"] <= 1
    assert row["true_log_l"] > row["best_log_l"] - 15


@pytest.mark.slow
def test_the_commands_take_it(with_vector, tmp_path, capsys):
    with_vector[0].save(tmp_path / "tables.h5")
    given = [tmp_path / "tables.h5", "--polarization", "vector", "--seed", 1, "--quiet"]
    given += ["--n-live", 100, "--n-effective", 100, "--bound", "log10_fgw", -7.9, -7.8]
    assert main(list(map(str, ["search", *given, "--out", tmp_path / "run"]))) == 0
    assert "--polarization vector" in capsys.readouterr().out  # in the advice
    assert "log10_h_extra" in pd.read_csv(tmp_path / "run/pulsars.csv")
    (tmp_path / "galaxy.csv").write_text("name,ra,dec,distance_mpc\nA,229.18,11.54,100\n")
    more = ["--catalogue", tmp_path / "galaxy.csv", "--workers", 1, "--out", tmp_path / "targets"]
    assert main(list(map(str, ["targets", *given, *more]))) == 0
    assert pd.read_csv(tmp_path / "targets/targets.csv").ln_bayes_factor[0] > 50


def test_a_result_of_format_5_opens():
    folder = ROOT / "tests/stored/5"
    tables, result = fh.load_tables(ROOT / "tests/stored/3/tables.h5"), fh.load_result(folder)
    stored = json.loads((folder / "summary.json").read_text())
    assert stored["format_version"] == 5 and result.median == stored["median"]
    assert result.likelihood(tables)(result.points) == pytest.approx(result.log_likelihood, abs=0.2)

"""Fitting noise where none is given: against the truth, and against enterprise's likelihood."""

import json
from dataclasses import replace

import numpy as np
import pytest
import reference as ref
from enterprise.signals import gp_signals, parameter, utils

import fh
from fh.analyses import pulsar_noise
from fh.cli import main
from fh.data.readers import from_object

pytestmark = pytest.mark.filterwarnings("ignore::fh.FhWarning")


def simulated(seed, epochs=150):
    psr = ref.toy_pulsar(f"J{1000 + seed}+0000", seed, epochs=epochs, channels=8)
    truth = {k: x + 0.7 * ("log10" in k) for k, x in ref.toy_noise(psr).items()}
    truth |= {f"{psr.name}_dm_gp_log10_A": -12.8, f"{psr.name}_dm_gp_gamma": 2.5}
    truth[f"{psr.name}_red_noise_log10_A"] = -12.5
    psr.residuals = fh.simulate_noise(fh.load_array([psr], truth), seed)[0].residuals
    return psr, truth


def log_l(psr, values):
    """By enterprise."""
    fixed = parameter.Constant
    model = ref.standard_model(np.ptp(psr.toas), common=False)
    if f"{psr.name}_dm_gp_gamma" in values:
        law = utils.powerlaw(log10_A=fixed(), gamma=fixed())
        model += gp_signals.BasisGP(
            law, utils.createfourierdesignmatrix_dm(nmodes=30), name="dm_gp"
        )
    return ref.build_pta([ref.as_enterprise(psr)], model, values).get_lnlikelihood({})


def test_simulated_values_are_recovered_within_their_errors():
    psrs, truths = zip(*map(simulated, range(8)))
    found = fh.fit_pulsar_noise(list(psrs))
    truth = {key: value for own in truths for key, value in own.items()}
    assert found.values.keys() == truth.keys()
    pulls = np.array([(found.values[k] - truth[k]) / x for k, x in found.errors.items() if x])
    assert len(pulls) >= 76 and np.abs(pulls).max() < 4.5 and 0.65 < pulls.std() < 1.35


def test_it_is_the_top_of_enterprises_likelihood():
    psr, truth = simulated(11, 60)
    found = fh.fit_pulsar_noise([psr])
    top = log_l(psr, found.values)
    assert top > log_l(psr, truth)
    for key, error in found.errors.items():
        for step in (-0.2 * error, 0.2 * error) if error else ():
            assert log_l(psr, found.values | {key: found.values[key] + step}) < top + 0.003


def test_what_is_not_fitted_stays():
    psr, truth = simulated(12, 60)
    for fit, kept in (("dm", "efac"), ("white", "dm_gp_gamma")):
        found = fh.fit_pulsar_noise([psr], fit, truth)
        assert all(
            found.values[k] == x and k not in found.errors for k, x in truth.items() if kept in k
        )
        assert log_l(psr, found.values) > log_l(psr, truth)


def test_equal_errors_and_no_backends():
    psr = ref.toy_pulsar(epochs=400, channels=1, backends=[""])
    psr.toaerrs[:], psr.residuals = 1e-6, np.random.default_rng(0).normal(0, 2e-6, 400)
    found = fh.fit_pulsar_noise([psr], "white")
    assert found.values[f"{psr.name}_efac"] == pytest.approx(2, abs=0.35)
    assert found.errors[f"{psr.name}_efac"] == pytest.approx(2 / 800**0.5, rel=0.25)


@pytest.mark.parametrize("name", ["J0605+3757", "J1911+1347"])
def test_real_pulsars_reach_the_published_likelihood(public, name):
    from types import SimpleNamespace

    path, published = public / f"ng15/hdf5/{name}.hdf5", public / "ng15/v1p1_all_dict.json"
    t = fh.load_array(path, published)[0].timing
    psr = SimpleNamespace(
        name=name, toas=t.toas, residuals=t.residuals, toaerrs=t.errors, pos=t.position
    )
    vars(psr).update(
        freqs=t.radio_mhz, backend_flags=t.backends, Mmat=t.design.toarray(), pdist=(1, 1)
    )
    assert log_l(psr, fh.fit_pulsar_noise(path).values) > log_l(
        psr, json.loads(published.read_text())
    )


@pytest.mark.slow
def test_from_pulsar_files_alone_to_a_result(tmp_path, capsys):
    for seed in range(3):
        ref.write_feather(simulated(seed, 40)[0], tmp_path / f"{seed}.feather")
    data, out = str(tmp_path), str(tmp_path / "noise")
    assert main(["check", data]) == 2 and "fh noise --fit" in capsys.readouterr().err
    assert main(["noise", data, "--fit", "white,dm", "--out", out, "--quiet"]) == 0
    assert main(["noise", data, "--fit", "white", "--out", out]) == 2
    assert main(["check", data, "--noise", f"{out}/noise.json"]) == 0
    assert "does not fit" not in capsys.readouterr().out
    more = ["--vary", "red,common", "--seed", "1", "--n-samples", "50", "--overwrite", "--quiet"]
    assert main(["noise", data, "--fit", "white", "--fit", "dm", "--out", out, *more]) == 0
    terms = fh.load_array(data, f"{out}/noise.json")[0].noise.terms
    assert terms == ("efac", "t2equad", "ecorr", "red", "dm", "common")


def test_a_fit_passes_on_what_the_reader_warns_of(monkeypatch):
    timing = replace(from_object(ref.toy_pulsar()), warnings=("A line of its par file was lost.",))
    monkeypatch.setattr(pulsar_noise, "read_source", lambda *given: [timing])
    with pytest.warns(fh.FhWarning) as caught:
        fit = fh.fit_pulsar_noise([], "white", red_components=3, threads=1)
    assert timing.warnings[0] == fit.warnings[0] == str(caught.pop(fh.FhWarning).message)

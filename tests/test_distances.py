"""Distance priors, their quadrature, and the files that give them."""

import json
import pickle
from contextlib import nullcontext

import numpy as np
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import fh
from fh.likelihood.distances import quadrature
from fh.studies.accuracy import converged

priors = st.builds(
    lambda kpc, ratio, kind: fh.Distance(kpc, kpc * ratio, kind),
    st.floats(0.1, 10),
    st.floats(0.02, 1.5),
    st.sampled_from(["gaussian", "parallax", "dm"]),
)


def density(prior, kpc):
    """Arzoumanian et al. (2023), up to a constant."""
    if prior.kind == "parallax":
        width = prior.error / prior.kpc**2
        return np.exp(-0.5 * ((1 / kpc - 1 / prior.kpc) / width) ** 2) / kpc**2
    offset = abs(kpc - prior.kpc)
    if prior.kind == "dm":
        return np.exp(-0.5 * (max(offset - prior.error, 0) / (prior.error / 4)) ** 2)
    return np.exp(-0.5 * (offset / prior.error) ** 2)


def integral(prior, function, end=np.inf):
    marks = [0, *(x for x in prior.kpc * np.geomspace(0.1, 10, 31) if x < end), end]
    return sum(
        quad(lambda x: density(prior, x) * function(x), *ab)[0] for ab in zip(marks, marks[1:])
    )


@given(priors, st.floats(0.01, 0.99))
def test_quantiles_invert_the_truncated_prior(prior, q):
    below = integral(prior, np.ones_like, float(prior.quantile(q)))
    assert below / integral(prior, np.ones_like) == pytest.approx(q, abs=1e-5)


@given(priors, st.sampled_from([10, 64]))
def test_rules_integrate_the_pulsar_frequency(prior, n):
    def ratio(kpc):
        return (1 + kpc / prior.kpc) ** -0.375

    kpc, weights = quadrature([prior], [n])[0].T
    assert kpc.min() > 0 and weights.sum() == pytest.approx(1)
    expected = integral(prior, ratio) / integral(prior, np.ones_like)
    assert weights @ ratio(kpc) == pytest.approx(expected, abs=1e-3)


def load(distances=None, pdist=(1.3, 0.1)):
    psr = ref.toy_pulsar("B1855+09")
    psr.pdist = pdist
    return fh.load_array([psr], ref.toy_noise(psr), distances)


@pytest.mark.parametrize("entry", [(1.0, 1.0), (1.0, 1.2, "PX"), (1.0, 1.0, "DM"), (1.0, 0.0)])
def test_very_wide_and_exact_distances(entry):
    with pytest.warns(fh.FhWarning, match="B1855.*of zero") if entry[1] else nullcontext():
        like = fh.Likelihood(fh.build_tables(load({"B1855+09": entry})))
    theta = [0.3, 0.1, -13.3, -7.8, 9.4, 1.0, 2.0, 0.4]
    assert like(theta) == pytest.approx(converged(like, np.array([theta]), 2000)[0], abs=5e-3)


def test_default_and_placeholder_distances():
    with pytest.warns(fh.FhWarning, match=r"B1855.*default distance of \(1, 0.2\)"):
        load(pdist=(1, 0.2))
    with pytest.raises(fh.InputError, match="B1855.*placeholder.*--distances"):
        load(pdist=(0, 1))
    with pytest.warns(fh.FhWarning, match="B1855.*are not in distances"):
        load({"J0000+0000": (1, 0.1)})


CSV = "name,distance_kpc,distance_error_kpc,distance_method\nB1855+09,1.2,0.1,PX\nJ1-1,2,0.4,DM\n"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("d.csv", CSV.encode()),
        ("d.csv", CSV.encode("utf-8-sig")),
        ("d.csv", CSV.replace("\n", "\r\n").replace(",", "\t").encode("utf-16")),
        ("d.csv", CSV.encode("utf-16-le")),
        ("d.csv", CSV.replace(",", ";").replace(".", ",").encode()),
        ("d.txt", CSV.replace(",", "  ").encode()),
        ("d.CSV", CSV.swapcase().encode()),
        ("d.csv", ("Distances, 2023\n\n" + CSV.replace("\n", "\n,,,\n\n")).encode()),
        ("d.csv", b"Error [kpc],Pulsar,Method,Distance [kpc]\n0.1,PSR J1857+0943,parallax,1.2"),
        ("d.json", json.dumps({"1855+09": [1.2, 0.1, "PX"]}).encode("utf-16")),
        ("d.toml", b'My distances\r\n"B1855+09" = [1.2, 0.1, "px"]\r\n'),
        ("d.pkl", pickle.dumps({"B1855+09": [np.float64(1.2), 0.1, "PX"]})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_as_people_save_them(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert load(tmp_path / name)[0].distance == fh.Distance(1.2, 0.1, "parallax")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "B1855+09,2,0.1,PX\n", "listed twice"),
        (CSV.replace("1.2", "far"), r"line 2 \(B1855"),
        (CSV.replace("1.2", "1200"), "parsecs"),
        (CSV.replace("PX", "guess"), "unknown distance method"),
        (CSV.replace("1.2,0.1", "1,2,0,1"), "line 2.*does not match the header"),
        (CSV.partition("\n")[2], "no header"),
    ],
)
def test_bad_tables_are_named(tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(fh.InputError, match=f"d.csv.*{message}"):
        load(tmp_path / "d.csv")

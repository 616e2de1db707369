"""Pulsar files and objects as astronomers have them."""

import bz2
import copy
import os
import pickle
from pathlib import Path
from types import SimpleNamespace

import enterprise.pulsar
import numpy as np
import pytest
import reference as ref

import fh


@pytest.fixture
def psr():
    return ref.toy_pulsar()


def load(psr, source=None):
    return fh.load_array(source or [psr], ref.toy_noise(psr))


def test_shuffled_toas(psr):
    clean, order = ref.probe(load(psr)), np.random.default_rng(0).permutation(len(psr.toas))
    for name in ("toas", "residuals", "toaerrs", "freqs", "backend_flags", "Mmat"):
        setattr(psr, name, getattr(psr, name)[order])
    assert ref.probe(load(psr)) == pytest.approx(clean, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("toas", lambda x: x / 86400, "looks like days"),
        ("residuals", lambda x: np.where(np.arange(len(x)) == 7, np.nan, x), "NaN.*row 7"),
        ("toaerrs", lambda x: x * (np.arange(len(x)) != 3), "zero.*row 3"),
        ("toaerrs", lambda x: x * 1e6, "microseconds"),
        ("freqs", lambda x: x[1:], "differ in length"),
        ("pos", lambda x: 2 * x, "unit vector"),
    ],
)
def test_bad_columns(psr, tmp_path, name, change, message):
    setattr(psr, name, change(getattr(psr, name)))
    with pytest.raises(fh.InputError, match=f"J1234.*{message}"):
        load(psr)


def test_the_same_pulsar_twice():
    with pytest.raises(fh.InputError, match="J1857.*twice.*B1855"):
        fh.load_array([ref.toy_pulsar("B1855+09"), ref.toy_pulsar("J1857+0943")], {})


@pytest.mark.parametrize("protocol", [2, 4, 5])
@pytest.mark.parametrize("as_list", [False, True])
@pytest.mark.parametrize("pack", [bytes, bz2.compress])
def test_pickles(psr, tmp_path, protocol, as_list, pack):
    content = [ref.as_enterprise(psr)] if as_list else ref.as_enterprise(psr)
    (tmp_path / "p.pkl").write_bytes(pack(pickle.dumps(content, protocol)))
    assert ref.probe(load(psr, tmp_path)) == ref.probe(load(psr))


def test_pickles_run_no_code(psr, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    (tmp_path / "p.pkl").write_bytes(pickle.dumps([MakesAFolder()]))
    with pytest.raises(fh.InputError, match="p.pkl.*mkdir.*run code"):
        fh.load_array(tmp_path / "p.pkl")
    with pytest.raises(fh.InputError, match="p.pkl.*mkdir.*run code"):
        fh.load_array([psr], ref.toy_noise(psr), tmp_path / "p.pkl")
    assert not (tmp_path / "made").exists()


def test_feather_carries_its_noise(psr, tmp_path):
    ref.write_feather(psr, tmp_path / "p.feather", ref.toy_noise(psr))
    assert ref.probe(fh.load_array(tmp_path)) == ref.probe(load(psr))


@pytest.mark.parametrize("suffix", [".feather", ".pkl", ".hdf5"])
def test_truncated_files(psr, tables, tmp_path, suffix):
    path = tmp_path / f"cut{suffix}"
    {
        ".feather": lambda: ref.write_feather(psr, path),
        ".pkl": lambda: path.write_bytes(pickle.dumps(ref.as_enterprise(psr))),
        ".hdf5": lambda: tables.save(path),
    }[suffix]()
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(fh.InputError, match=f"cut{suffix}: truncated.*again"):
        fh.load_array(tmp_path)


def test_missing_and_empty_folders(tmp_path):
    with pytest.raises(fh.InputError, match="no such file or folder"):
        fh.load_array(tmp_path / "absent")
    with pytest.raises(fh.InputError, match="holds no pulsar files"):
        fh.load_array(tmp_path)


def test_par_and_tim_go_through_enterprise(psr, tmp_path, monkeypatch):
    for name in ("p.gls.par", "p.tim"):
        (tmp_path / name).touch()
    monkeypatch.setattr(enterprise.pulsar, "t2", None)
    monkeypatch.setattr(enterprise.pulsar, "pint", None)
    with pytest.raises(fh.InputError, match="p.gls.par.*PINT or libstempo"):
        load(psr, tmp_path)

    def no_clock(*_):
        raise FileNotFoundError("time_ao.dat")

    monkeypatch.setattr(enterprise.pulsar, "pint", SimpleNamespace())
    monkeypatch.setattr(enterprise.pulsar, "Pulsar", no_clock)
    with pytest.raises(fh.InputError, match="time_ao.dat.*clock files"):
        load(psr, tmp_path)
    read = {("p.gls.par", "p.tim"): copy.copy(psr)}
    monkeypatch.setattr(
        enterprise.pulsar, "Pulsar", lambda *f: read[tuple(Path(x).name for x in f)]
    )
    assert ref.probe(load(psr, tmp_path)) == ref.probe(load(psr))


@pytest.mark.filterwarnings("ignore::fh.FhWarning")
@pytest.mark.parametrize("name", ["J0557+1551", "J0605+3757"])
def test_one_real_pulsar_in_three_formats(public, name):
    folder = public / "ng15"
    given = folder / "v1p1_all_dict.json", folder / "pulsar_distances_15yr.pkl"
    feather, pickled = (
        next(folder.glob(f"other-formats/*{name}*.{x}")) for x in ("feather", "pkl")
    )
    arrays = [
        fh.load_array(path, *given) for path in (folder / f"hdf5/{name}.hdf5", feather, pickled)
    ]
    # The copies' residuals differ by up to 5 ns, against TOA errors of microseconds.
    assert [*map(ref.probe, arrays[1:])] == pytest.approx([ref.probe(arrays[0])] * 2, abs=1e-3)
    with pytest.raises(fh.InputError, match="placeholder"):
        fh.load_array(pickled, given[0])

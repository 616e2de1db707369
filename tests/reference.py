"""Slow, plain versions of what `fh` computes: dense matrices, quadrature and enterprise."""

from types import SimpleNamespace

import numpy as np
from enterprise.signals import gp_signals, parameter, selections, signal_base, utils
from enterprise.signals import white_signals as white
from enterprise_extensions.deterministic import cw_delay
from scipy.linalg import null_space

import fh

DAY, YEAR = 86400.0, 365.25 * 86400.0
T_REF = 53000 * DAY


def covariance(pulsar):
    """The full noise covariance, less the timing model."""
    noise, t = pulsar.noise, pulsar.toas
    matrix = np.diag(noise.variance)
    for i, variance in enumerate(noise.ecorr):
        matrix += variance * np.outer(noise.epoch == i, noise.epoch == i)
    for law in noise.power_laws:
        scale = (1400 / pulsar.timing.radio_mhz) ** law.index
        for f in np.arange(1, law.components + 1) / law.span:
            power = 10 ** (2 * law.log10_A) / 12 / np.pi**2 * YEAR ** (3 - law.gamma) / f**law.gamma
            lag = np.cos(2 * np.pi * f * (t[:, None] - t))
            matrix += power / law.span * np.outer(scale, scale) * lag
    return matrix if noise.basis is None else matrix + noise.basis @ noise.basis.T


def precision(pulsar):
    """C⁻¹ in the space that the timing model cannot reach."""
    design = pulsar.timing.design.toarray()
    norms = np.linalg.norm(design, axis=0)
    g = null_space((design[:, norms > 0] / norms[norms > 0]).T)
    return g @ np.linalg.solve(g.T @ covariance(pulsar) @ g, g.T)


def log_ratio(pulsar, signal, inverse=None):
    inverse = precision(pulsar) if inverse is None else inverse
    return signal @ inverse @ pulsar.residuals - 0.5 * ((signal @ inverse) * signal).sum(axis=-1)


def delay(toas, position, theta, kpc, p_phase, chirp=False, t_ref=T_REF, **more):
    """enterprise's waveform."""
    model = {"evolve": True} if chirp else {"phase_approx": True}
    values = dict(zip(fh.PARAMETERS, theta)) | {"psrTerm": True} | model | more
    return cw_delay(
        toas.copy(), position, (kpc, 0.0), p_dist=0, p_phase=p_phase, tref=t_ref, **values
    )


def phase_average(l1, l2, l3, l4):
    """The periodic trapezoid rule, with many points across the narrowest possible peak."""
    n = int(64 + 12 * np.sqrt(np.hypot(l1, l2) + 4 * np.hypot(l3, l4)))
    phi = 2 * np.pi * np.arange(n, dtype=np.longdouble) / n
    f = l1 * np.sin(phi) + l2 * np.cos(phi) + l3 * np.sin(2 * phi) + l4 * np.cos(2 * phi)
    return float(f.max() + np.log(np.exp(f - f.max()).mean()))


def standard_model(span, ecorr="kernel", common=True):
    """NANOGrav's noise model in enterprise, with every value a constant."""
    fixed, backend = parameter.Constant, selections.Selection(selections.by_backend)
    model = gp_signals.TimingModel(use_svd=True)
    model += white.MeasurementNoise(efac=fixed(), log10_t2equad=fixed(), selection=backend)
    if ecorr == "kernel":
        model += white.EcorrKernelNoise(log10_ecorr=fixed(), selection=backend)
    elif ecorr == "basis":
        model += gp_signals.EcorrBasisModel(log10_ecorr=fixed(), selection=backend, name="")
    red = utils.powerlaw(log10_A=fixed(), gamma=fixed())
    model += gp_signals.FourierBasisGP(red, components=30, Tspan=span)
    if common:
        shared = utils.powerlaw(log10_A=fixed(-14.62), gamma=fixed(4.333))
        model += gp_signals.FourierBasisGP(shared, components=14, Tspan=span, name="gw")
    return model


def build_pta(psrs, model, values):
    pta = signal_base.PTA([model(psr) for psr in psrs])
    pta.set_default_params(values)
    return pta


def toy_pulsar(name="J1234+5678", seed=0, years=10.0, epochs=40, channels=3, backends=("A", "B")):
    """An object with the attributes of an enterprise pulsar. Backends take turns by epoch."""
    rng = np.random.default_rng(seed)
    days = np.sort(np.append([0, 1], rng.uniform(size=epochs - 2))) * years * YEAR + 54000 * DAY
    toas = (days[:, None] + 0.1 * np.arange(channels)).ravel()
    errors, t = 1e-6 * rng.uniform(0.5, 2, len(toas)), (toas - toas.mean()) / YEAR
    position = rng.standard_normal(3)
    return SimpleNamespace(
        name=name,
        toas=toas,
        residuals=1.15 * errors * rng.standard_normal(len(toas)),
        toaerrs=errors,
        freqs=np.tile(np.linspace(800, 1800, channels), epochs),
        backend_flags=np.repeat(np.resize(backends, epochs), channels),
        Mmat=np.column_stack([t**0, t, t**2]),
        pos=position / np.linalg.norm(position),
        pdist=(1.3, 0.1),
    )


def toy_noise(psr):
    values = {f"{psr.name}_red_noise_log10_A": -14.0, f"{psr.name}_red_noise_gamma": 3.0}
    for i, backend in enumerate(np.unique(psr.backend_flags)):
        values[f"{psr.name}_{backend}_efac"] = 1.1 + 0.1 * i
        values[f"{psr.name}_{backend}_log10_t2equad"] = -6.6 - 0.1 * i
        values[f"{psr.name}_{backend}_log10_ecorr"] = -6.8 + 0.1 * i
    return values


def as_enterprise(psr):
    from fh.studies.enterprise_model import enterprise_pulsar

    return enterprise_pulsar(vars(psr) | {"pdist": np.array(psr.pdist)})


def write_feather(psr, path, noise=None):
    """The columns of enterprise's Feather format that matter here."""
    import json

    import pyarrow as pa
    from pyarrow import feather

    names = ("toas", "residuals", "toaerrs", "freqs", "backend_flags")
    columns = {name: getattr(psr, name) for name in names}
    columns |= {f"Mmat_{i}": column for i, column in enumerate(psr.Mmat.T)}
    meta = {"name": psr.name, "pos": list(psr.pos), "pdist": list(psr.pdist), "noisedict": noise}
    feather.write_feather(pa.table(columns, metadata={"json": json.dumps(meta)}), path)


def probe(array):
    """One number that depends on everything read: ln L of a loud binary."""
    theta = [0.3, 0.1, -13.3, -7.9, 9.2, 1.0, 2.0, 0.4]
    return fh.Likelihood(fh.build_tables(array, threads=1))(theta)

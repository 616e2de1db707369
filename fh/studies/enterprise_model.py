"""enterprise's view of an array, for the peers that are built on it.

This file imports nothing from `fh`, because FürgeHullám's own interpreter runs it too.
"""

from typing import Any

import numpy as np


def columns(pulsar: Any) -> dict[str, Any]:
    """An `fh` pulsar as plain lists and arrays, by enterprise's names and in time order."""
    timing = pulsar.timing
    order = np.argsort(timing.toas, kind="stable")
    return {
        "name": timing.name,
        "pos": timing.position,
        "pdist": np.array([pulsar.distance.kpc, pulsar.distance.error]),
        "toas": timing.toas[order],
        "residuals": timing.residuals[order],
        "toaerrs": timing.errors[order],
        "freqs": timing.radio_mhz[order],
        "backend_flags": timing.backends[order],
        "Mmat": timing.design.toarray()[order],
    }


def enterprise_pulsar(values: Any) -> Any:
    """An enterprise pulsar from `columns`."""
    from enterprise.pulsar import FeatherPulsar

    psr = FeatherPulsar()
    vars(psr).update(values, name=str(values["name"]))
    psr.theta, psr.phi = np.arccos(psr.pos[2]), np.arctan2(psr.pos[1], psr.pos[0])
    psr.stoas, psr._pdist, psr.flags = psr.toas, psr.pdist, {"f": psr.backend_flags}
    psr.sort_data()
    return psr


def timed_pta(psrs: list[Any], binary: bool) -> Any:
    """The model of the paper's Table 1. The noise values are arbitrary: only its cost matters."""
    from enterprise.signals import gp_signals, parameter, selections, signal_base, utils
    from enterprise.signals import white_signals as white
    from enterprise_extensions.deterministic import cw_block_circ

    fixed, backend = parameter.Constant, selections.Selection(selections.by_backend)
    model = gp_signals.TimingModel(use_svd=True)
    model += white.MeasurementNoise(efac=fixed(1), log10_t2equad=fixed(-7), selection=backend)
    model += white.EcorrKernelNoise(log10_ecorr=fixed(-7), selection=backend)
    span = np.ptp(np.concatenate([psr.toas for psr in psrs]))
    for name, components in (("red", 30), ("common", 14)):
        spectrum = utils.powerlaw(log10_A=fixed(-14.6), gamma=fixed(4.3))
        model += gp_signals.FourierBasisGP(spectrum, components=components, Tspan=span, name=name)
    if binary:
        model += cw_block_circ(psrTerm=True, tref=53000 * 86400.0)
    return signal_base.PTA([model(psr) for psr in psrs])

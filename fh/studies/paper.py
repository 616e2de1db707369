"""The simulated data sets of Bécsy (2024), Section 3, with our choices where it gives none."""

from dataclasses import replace

import numpy as np

from fh.data.array import Pulsar, PulsarArray, total_span
from fh.simulation.arrays import average_epochs, simulate_array, simulate_noise
from fh.simulation.binary import Binary, draw_binary, inject

COMMON = (-14.62, 4.333)
# Frequency and mass are the paper's. The angles are ours, and the strain is set by the SNR.
THETA = np.array([0.5, 0.2, np.log10(4e-15), np.log10(20e-9), 9.5, 1.0, 4.0, 0.6])
SNR = {"loud": 11.4, "moderate": 6.7, "weak": 5.0}
NOISE_SEED, BINARY_SEED = 2406, 16331  # the paper's arXiv number


def comparison_epochs(array: PulsarArray) -> PulsarArray:
    """The array as both fh and QuickCW can model it.

    It has at most two TOAs a month, Gaussian distance priors, and red noise on each pulsar's span.
    """
    averaged, pulsars = average_epochs(array), []
    span = total_span([pulsar.timing for pulsar in averaged])
    for pulsar in averaged:
        laws = tuple(
            replace(law, span=span, components=14)
            if law.name == "common"
            else replace(law, span=float(np.ptp(pulsar.toas)), components=30)
            for law in pulsar.noise.power_laws
        )
        distance = replace(pulsar.distance, kind="gaussian")
        pulsars.append(Pulsar(pulsar.timing, replace(pulsar.noise, power_laws=laws), distance))
    return PulsarArray(tuple(pulsars))


def injected(array: PulsarArray, snr: float) -> tuple[PulsarArray, Binary]:
    """Fresh noise on these epochs, plus the paper's binary at this signal-to-noise ratio."""
    noise = simulate_noise(array, NOISE_SEED)
    binary = draw_binary(noise, THETA, BINARY_SEED, snr=snr)
    return inject(noise, binary), binary


def base_array(data: str = "") -> PulsarArray:
    return simulate_array(NOISE_SEED, common=COMMON)

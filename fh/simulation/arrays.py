"""An array like NANOGrav's, noise on the epochs of any array, and averaged epochs."""

import csv
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fh.core.constants import DAY, YEAR, Array
from fh.core.errors import InputError
from fh.data.array import Pulsar, PulsarArray, Timing
from fh.data.distance import Distance
from fh.data.noise import REFERENCE_MHZ, Noise, one_common
from fh.data.noise_keys import NoiseOptions, build_noise
from fh.data.sky import correlation_matrix, draw_correlated
from fh.data.summary import summary_folder
from fh.tables.columns import fill_noise, noise_scales, whiten

_DMX_WINDOW = 6.5 * DAY


def simulate_array(
    seed: Any,
    *,
    pulsars: Sequence[str] | None = None,
    common: Sequence[float] | None = None,
    toa_factor: float = 1.0,
    correlations: Any = None,
    **options: Any,
) -> PulsarArray:
    """Noise on an array like NANOGrav's 15-yr one: 67 pulsars and 674,683 TOAs.

    The epochs are always the same; `seed` sets the noise. `pulsars` picks some by name.
    `toa_factor` scales the number of TOAs in each epoch, at the same total weight.
    `correlations`, such as "hd", are those of the common process between pulsars.
    `common` and `options` are those of `load_array`.
    """
    rows = {row["name"]: row for row in _summary("pulsars")}
    if unknown := sorted(set(pulsars or ()) - set(rows)):
        raise InputError(f"{unknown} are not in the simulated array. Choose from {list(rows)}.")
    if not 0 < toa_factor <= 100:
        raise InputError(f"toa_factor is {toa_factor}. Give a positive number, up to 100.")
    backends = _summary("backends")
    timings, values, distances = [], {}, []
    for name in rows if pulsars is None else pulsars:
        row, own = rows[name], [backend for backend in backends if backend["name"] == name]
        timings.append(_timing(row, own, toa_factor))
        kind = {"PX": "parallax", "DM": "dm"}[row["distance_method"]]
        distances.append(
            Distance(float(row["distance_kpc"]), float(row["distance_error_kpc"]), kind)
        )
        for key in ("red_noise_log10_A", "red_noise_gamma"):
            values[f"{name}_{key}"] = row[key]
        for backend in own:
            for key in ("efac", "log10_t2equad", "log10_ecorr"):
                values[f"{name}_{backend['backend']}_{key}"] = backend[key]
    built, _ = build_noise(timings, values, common, NoiseOptions(**options))
    array = PulsarArray(tuple(Pulsar(*pair, d) for pair, d in zip(built, distances)))
    return simulate_noise(array, seed, correlations)


def simulate_noise(array: PulsarArray, seed: Any, correlations: Any = None) -> PulsarArray:
    """The array with its residuals replaced by a draw from its own noise model."""
    if correlations is not None:
        return _with_background(array, np.random.default_rng(seed), correlations)
    rng, residuals = np.random.default_rng(seed), []
    for pulsar in array:
        noise, n = pulsar.noise, len(pulsar.toas)
        scales = noise_scales(noise)
        white = np.sqrt(noise.variance) * rng.standard_normal(n)
        jitter = np.sqrt(noise.ecorr) * rng.standard_normal(len(noise.ecorr))
        basis = fill_noise(pulsar, np.empty((len(scales), n)))
        red = (scales * rng.standard_normal(len(scales))) @ basis
        residuals.append(white + np.append(jitter, 0.0)[noise.epoch] + red)
    return array.with_residuals(residuals)


def _with_background(
    array: PulsarArray, rng: np.random.Generator, correlations: Any
) -> PulsarArray:
    """Noise without the common process, plus a correlated one."""
    noises = [pulsar.noise.recognized or pulsar.noise for pulsar in array]
    law = one_common([noise.split(1.0)[1].get("common") for noise in noises])
    rest = (replace(x, power_laws=tuple(own for own in x.power_laws if own != law)) for x in noises)
    drawn = simulate_noise(
        PulsarArray(tuple(replace(p, noise=x) for p, x in zip(array, rest))), rng
    )
    unit = draw_correlated(
        correlation_matrix(correlations, array.positions), 2 * law.components, rng
    )
    f, residuals = np.arange(1, law.components + 1) / law.span, []
    for pulsar, own in zip(drawn, unit * np.repeat(law.variances, 2) ** 0.5):
        angle = 2 * np.pi * np.outer(pulsar.toas, f)
        residuals.append(pulsar.residuals + np.sin(angle) @ own[::2] + np.cos(angle) @ own[1::2])
    return array.with_residuals(residuals)


def average_epochs(array: PulsarArray, days: float = 15.0) -> PulsarArray:
    """A light stand-in to simulate on, with one TOA per window and residuals of zero.

    Each error is that of the window's mean under white noise and ECORR. Achromatic power laws
    stay. Chromatic ones go, and the timing model keeps only spin and astrometry.
    """
    pulsars = []
    for pulsar in array:
        _, window = np.unique(pulsar.toas // (days * DAY), return_inverse=True)
        weight = np.bincount(window, whiten(pulsar.noise, np.ones((1, len(window))))[0] ** 2)
        toas, n = np.bincount(window, pulsar.toas) / np.bincount(window), len(weight)
        position = pulsar.timing.position
        timing = Timing(
            pulsar.name,
            toas,
            np.zeros(n),
            weight**-0.5,
            np.full(n, REFERENCE_MHZ),
            np.full(n, ""),
            _spin_and_astrometry(toas, position),
            position,
        )
        laws = tuple(law for law in pulsar.noise.power_laws if law.index == 0)
        terms = ("efac", *(law.name for law in laws))
        noise = Noise(1 / weight, np.full(n, -1), np.empty(0), laws, None, terms, pulsar.noise.idle)
        pulsars.append(replace(pulsar, timing=timing, noise=noise))
    return PulsarArray(tuple(pulsars))


def _summary(table: str) -> list[dict[str, str]]:
    with open(summary_folder() / f"{table}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _timing(row: dict[str, str], backends: list[dict[str, str]], toa_factor: float) -> Timing:
    """Epochs that match the summary's counts, with the bands observed on the same days."""
    rng = np.random.default_rng(list(row["name"].encode()))
    first, last, n_days = np.array(
        [[float(b[key]) for b in backends] for key in ("first_mjd", "last_mjd", "n_days")]
    )
    calendar = np.arange(first.min(), last.max() + 1)
    # All backends prefer the same days. The golden ratio spreads any number of them evenly.
    preference = (calendar * (np.sqrt(5) - 1) / 2 + rng.uniform()) % 1
    columns = []
    for i, backend in enumerate(backends):
        days = calendar[(calendar >= first[i]) & (calendar <= last[i])]
        rank = preference[(days - calendar[0]).astype(int)]
        rank[[0, -1]] = -1
        days = np.sort(days[np.argsort(rank, kind="stable")[: int(n_days[i])]])
        visit, day = np.divmod(np.arange(int(backend["n_epochs"])), len(days))
        epochs = days[day] * DAY + 3600.0 * (1 + i) + 120.0 * visit
        n = max(round(int(backend["n_toas"]) * toa_factor), len(epochs))
        epoch = np.arange(n) * len(epochs) // n
        channel = (np.arange(n) - np.searchsorted(epoch, epoch) + 0.5) / np.bincount(epoch)[epoch]
        low, high = float(backend["low_mhz"]), float(backend["high_mhz"])
        errors = np.exp(0.3 * rng.standard_normal(len(epochs))[epoch])  # scintillation
        errors *= np.sqrt((errors**-2).sum() / int(backend["n_toas"]))
        errors *= 1e-6 * float(backend["toa_error_us"])
        names = np.full(n, backend["backend"])
        columns.append(
            (epochs[epoch] + 0.01 * channel, errors, low + (high - low) * channel, names)
        )
    toas, errors, radio, names = map(np.concatenate, zip(*columns))
    ra, dec = np.radians([float(row["ra_deg"]), float(row["dec_deg"])])
    position = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    _, window = np.unique(toas // DAY * DAY // _DMX_WINDOW, return_inverse=True)
    dmx = sparse.csr_array(((REFERENCE_MHZ / radio) ** 2, (np.arange(len(toas)), window)))
    design = sparse.hstack([sparse.csr_array(_spin_and_astrometry(toas, position)), dmx])
    return Timing(row["name"], toas, np.zeros(len(toas)), errors, radio, names, design, position)


def _spin_and_astrometry(toas: Array, position: Array) -> Array:
    """(n, 8): phase, spin and spin-down; position; proper motion; parallax."""
    t = (toas - toas.mean()) / YEAR
    angle = 2 * np.pi * toas / YEAR - np.arctan2(position[1], position[0])
    sin, cos = np.sin(angle), np.cos(angle)
    return np.column_stack([t**0, t, t**2, sin, cos, t * sin, t * cos, np.cos(2 * angle)])

"""Upper limits and Bayes factors against frequency: one search in each bin."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any
from warnings import catch_warnings

import numpy as np
from tqdm import tqdm

from fh.core.ceilings import check_count, check_frequency
from fh.core.constants import Array
from fh.core.errors import FhWarning, InputError, warn
from fh.core.files import PathLike
from fh.inference.bounds import check_unit
from fh.inference.prior import Prior
from fh.inference.result import Result
from fh.inference.stored import child_seed, search_once
from fh.inference.weights import effective_size, quantile
from fh.likelihood.waveform import strain_times_distance
from fh.tables.tables import Tables

if TYPE_CHECKING:
    import pandas as pd

ALL_SKY = -1  # the pixel number of a limit that is marginalized over the sky
_FEWEST = 20  # effective samples below which a pixel gets no limit


def upper_limits(
    tables: Tables,
    seed: int,
    bins: Any = 12,
    prior: Prior | None = None,
    *,
    nside: int | None = None,
    level: float = 0.95,
    log10_mc: float = 9.0,
    **options: Any,
) -> "pd.DataFrame":
    """Strain limits under a prior uniform in strain, with a row per frequency bin.

    The table's `attrs` hold the prior and every warning.

    bins: edges [Hz], or a number of log-spaced bins across the prior's band.
    nside: also a row for each HEALPix pixel (ring order, equatorial) at this resolution.
    log10_mc: the chirp mass for which each strain limit becomes a lower limit on distance [Mpc].
    options: `folder`, which keeps each bin's result so that a rerun resumes, and those of `search`.
    """
    import pandas as pd

    if not 0 < level < 1 or (nside is not None and nside not in (1, 2, 4, 8, 16, 32)):
        raise InputError("give a level between 0 and 1, and an nside that is a power of 2 to 32.")
    check_unit("log10_mc", log10_mc, log10_mc)
    prior = (prior or Prior()).replace(amplitude="uniform")
    options = {"n_live": 1000, "n_effective": max(4000, 12 * (nside or 0) ** 2 * 150)} | options
    rows = []
    warnings: list[str] = []
    for band, result in _scan(tables, seed, bins, prior, warnings, **options):
        regions = _limits(result, nside, level)
        uncorrelated = result.uncorrelated and _limits(result.uncorrelated, nside, level)
        for pixel, limit in regions.items():
            own, plain = result, uncorrelated
            if (
                np.isnan(limit[0])
                and pixel != ALL_SKY
                and not {"cos_gwtheta", "gwphi"} & set(prior.bounds)
            ):
                own = _search_pixel(tables, result, nside or 1, pixel, options)
                limit = _limits(own, nside, level)[pixel]
                plain = own.uncorrelated and _limits(own.uncorrelated, nside, level)
            row = (
                band
                | {"pixel": pixel}
                | dict(zip(("strain", "strain_error", "n_effective"), limit))
            )
            beside = {"strain_uncorrelated": plain[pixel][0]} if plain else {}
            rows.append(row | beside | _state(own))
        if regions[ALL_SKY][0] > 0.5 * 10 ** result.settings["prior"]["log10_h"][1]:
            warnings.append(
                f"The limit at {band['frequency']:.3g} Hz is set by the prior's upper bound, not "
                "by the data. Raise that bound on log10_h."
            )
    frame = pd.DataFrame(rows)
    frame["distance_mpc"] = strain_times_distance(frame.frequency, log10_mc) / frame.strain
    frame["distance_error_mpc"] = frame.distance_mpc * frame.strain_error / frame.strain
    frame["converged"] = frame.pop("converged")  # last, after the columns that came before it
    if empty := int(frame.strain.isna().sum()):
        warnings.append(
            f"{empty} pixel limits are NaN, having under {_FEWEST} effective samples. "
            "Raise n_effective or lower nside."
        )
    warn(warnings)
    frame.attrs = {"prior": prior.as_dict(), "warnings": [*tables.warnings, *warnings]}
    return frame


def bayes_factors(
    tables: Tables, seed: int, bins: Any = 12, prior: Prior | None = None, **options: Any
) -> "pd.DataFrame":
    """ln B in each frequency bin. `bins` and `options` are those of `upper_limits`."""
    import pandas as pd

    options = {"n_live": 1000, "n_effective": 1000} | options
    prior = prior or Prior()
    warnings: list[str] = []
    frame = pd.DataFrame(
        band | _evidence(result) | _state(result)
        for band, result in _scan(tables, seed, bins, prior, warnings, **options)
    )
    warn(warnings)
    frame.attrs = {"prior": prior.as_dict(), "warnings": [*tables.warnings, *warnings]}
    return frame


def _limits(result: Result, nside: int | None, level: float) -> dict[int, tuple[float, ...]]:
    """`quantile_with_error` of the strain, over the whole sky and in each pixel."""
    strain = 10 ** result.points[:, result.names.index("log10_h")]
    regions = {ALL_SKY: np.ones(len(strain), dtype=bool)}
    if nside:
        pixels = sky_pixels(result, nside)
        regions |= {pixel: pixels == pixel for pixel in range(12 * nside**2)}
    return {k: quantile_with_error(strain[x], result.weights[x], level) for k, x in regions.items()}


def _search_pixel(
    tables: Tables, whole: Result, nside: int, pixel: int, options: dict[str, Any]
) -> Result:
    """The whole sky's search again, in the box around a pixel that it left too few samples."""
    from astropy_healpix import boundaries_lonlat

    phi, dec = (x.radian.ravel() for x in boundaries_lonlat(pixel, 8, nside, order="ring"))
    phi = np.unwrap(phi[np.abs(dec) < np.pi / 2 - 1e-9])
    box = {"cos_gwtheta": np.sin([dec.min(), dec.max()]), "gwphi": (phi.min(), phi.max())}
    effort = {"n_live": min(options["n_live"], 400), "n_effective": 400, "progress": False}
    options, seed = options | effort, child_seed(whole.settings["seed"], pixel)
    with catch_warnings(action="ignore", category=FhWarning):
        return search_once(
            options.pop("folder", None), tables, seed, whole.prior.replace(**box), **options
        )


def _evidence(result: Result, suffix: str = "") -> dict[str, float]:
    own = {
        key + suffix: getattr(result, key) for key in ("ln_bayes_factor", "ln_bayes_factor_error")
    }
    return own | (_evidence(result.uncorrelated, "_uncorrelated") if result.uncorrelated else {})


def _state(result: Result) -> dict[str, Any]:
    efficiency = {k: x for k, x in result.diagnostics.items() if k == "correlation_efficiency"}
    return efficiency | {"converged": result.converged}


def quantile_with_error(values: Array, weights: Array, level: float) -> tuple[float, float, float]:
    """A weighted quantile, its Monte Carlo error (Woodruff's method) and the effective size."""
    size = effective_size(weights) if len(weights) else 0.0
    if size < _FEWEST:
        return np.nan, np.nan, size
    value = float(quantile(values, weights, level))
    # The sample at the quantile counts as above it. Counted as below, a heavy one would hold
    # the whole interval within its own step, and the error would vanish.
    scatter = np.linalg.norm(weights * ((values < value) - level)) / weights.sum()
    low, high = quantile(values, weights, np.clip([level - scatter, level + scatter], 0, 1))
    return value, float(high - low) / 2, size


def sky_pixels(result: Result, nside: int) -> Array:
    """The HEALPix pixel (ring order) of each of a result's points."""
    from astropy_healpix.healpy import ang2pix

    if not {"cos_gwtheta", "gwphi"} <= set(result.names):
        raise InputError("this model has no sky position. Leave out nside.")
    cos_theta, phi = (result.points[:, result.names.index(n)] for n in ("cos_gwtheta", "gwphi"))
    return ang2pix(nside, np.arccos(cos_theta), phi % (2 * np.pi))


def _scan(
    tables: Tables,
    seed: int,
    bins: Any,
    prior: Prior,
    warnings: list[str],
    folder: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> Iterator[tuple[dict[str, float], Result]]:
    """Each bin and its search, whose warnings are added to `warnings`, also on a rerun."""
    band = prior.bounds.get("log10_fgw", np.log10([1 / tables.span, tables.f_max]))
    count = check_count("bins", len(bins) - 1 if np.ndim(bins) else bins)
    edges = np.array(bins) if np.ndim(bins) else np.logspace(band[0], band[1], count + 1)
    for edge in (edges.min(), edges.max()):
        check_frequency("an edge of bins", edge)
    if (np.diff(edges) < 0).any():
        raise InputError(f"bins is {bins!r}. Give a count, or rising frequencies in Hz.")
    tables.check_frequencies(edges)
    for i in tqdm(range(len(edges) - 1), "frequencies", unit="bin", disable=not progress):
        low, high = edges[i : i + 2]
        narrow = prior.replace(log10_fgw=np.log10([low, high]))
        with catch_warnings(action="ignore", category=FhWarning):
            result = search_once(folder, tables, child_seed(seed, i), narrow, **options)
        own = result.warnings[len(tables.warnings) :]
        warnings += (f"From {low:.3g} to {high:.3g} Hz: {text}" for text in own)
        yield {"f_low": low, "f_high": high, "frequency": np.sqrt(low * high)}, result

"""Upper limits and Bayes factors against frequency: one search in each bin."""

from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any
from warnings import catch_warnings

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from fh.analyses.bins import REACH_COLUMNS, bin_edges, bin_prior, check_bins, eccentric_reach
from fh.analyses.stored import child_seed, search_once
from fh.core.ceilings import check_number, shown
from fh.core.constants import EXTRA, Array
from fh.core.errors import FhWarning, InputError, Notice, merged, warn
from fh.core.files import PathLike
from fh.inference.bounds import DEFAULT_BOUNDS, check_domain, check_unit, pair
from fh.inference.extra_mode import limit_weights
from fh.inference.options import check_fraction, check_model, check_tables, checked_prior
from fh.inference.prior import Prior
from fh.inference.result import Result
from fh.likelihood.waveform import strain_times_distance
from fh.noise.excess import fit_excess
from fh.samplers.weights import FEWEST_FOR_A_QUANTILE, quantile_with_error
from fh.signals.sinusoids import MODELS, Model
from fh.tables.tables import Tables

if TYPE_CHECKING:
    import pandas as pd

ALL_SKY = -1  # the pixel number of a limit that is marginalized over the sky
_NSIDES = (1, 2, 4, 8, 16, 32)
_USUAL_MASS = 9.0  # log10 of the chirp mass for which published distance limits are quoted
_SHORT_REACH = (
    "Harmonics above f_max keep e0 below the prior's bound. These bins hold only up to the e0 in "
    "brackets, and to less at their top: {}. The column largest_e0 has all. To reach further, "
    "build the tables with a larger f_max."
)

Columns = dict[str, float]
"""A part of a table's row."""


def upper_limits(
    tables: Tables,
    seed: int,
    bins: ArrayLike = 12,
    prior: Prior | None = None,
    *,
    nside: int | None = None,
    level: float = 0.95,
    log10_mc: float | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Strain limits under a prior uniform in strain, with a row per frequency bin.

    The table's `attrs` hold the prior, the level, the mass, any reach in e0, and every warning.
    With a `polarization`, `strain_extra` limits its strain, taken as uniform up to the binary's.
    If any bin models excess noise, the column `excess_noise` says which, and `attrs` has its sizes.

    bins: edges [Hz], or a number of log-spaced bins across the prior's band.
    nside: also a row for each HEALPix pixel (ring order, equatorial) at this resolution.
    log10_mc: the chirp mass for which each strain limit becomes a lower limit on distance [Mpc].
        By default it is the prior's, if that is fixed, or else the nearest to 9 within its bounds.
        A model that is no binary gets no distance.
    options: `folder`, which keeps each bin's result so that a rerun resumes, and those of `search`.
    """
    check_tables(tables)
    check_limits(tables, seed, bins, prior, nside=nside, level=level, log10_mc=log10_mc, **options)
    prior = (prior or Prior()).replace(amplitude="uniform")
    log10_mc = _distance_mass(prior, options.get("model"), log10_mc)
    options.pop("checkpoint", None)  # None, as the checks have seen
    options = {"n_live": 1000, "n_effective": max(4000, 12 * (nside or 0) ** 2 * 150)} | options
    rows = []
    warnings: list[str] = []
    for band, reach, result in _scan(tables, seed, bins, prior, warnings, **options):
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
            if own.polarization:
                extra = _limits(own, nside, level, EXTRA)[pixel]
                beside |= {"strain_extra": extra[0], "strain_extra_error": extra[1]}
            rows.append(row | beside | _state(own) | reach | _excess(own))
        if regions[ALL_SKY][0] > 0.5 * 10 ** result.settings["prior"]["log10_h"][1]:
            text = (
                "The limit at {} Hz is set by the prior's upper bound, not by the data. Raise that "
                "bound on log10_h."
            )
            warnings.append(Notice(text, f"{band['frequency']:.3g}", most=None))
    frame = _table(rows)
    if log10_mc is not None:
        _add_distances(frame, log10_mc)
        light, heavy = DEFAULT_BOUNDS["log10_mc"]
        if (
            "log10_mc" in result.names
            and "log10_mc" not in prior.bounds
            and not light <= log10_mc <= heavy
        ):
            warnings.append(
                f"The distances are for log10_mc = {log10_mc:g}, but the strain limits are for the "
                f"prior's {light:g} to {heavy:g}. Fix log10_mc in the prior for both to agree."
            )
    if empty := int(frame.strain.isna().sum()):
        warnings.append(
            f"{empty} pixel limits are NaN, having under {FEWEST_FOR_A_QUANTILE} effective "
            "samples. Raise n_effective or lower nside."
        )
    if "strain_extra" in frame and (empty := int(frame.strain_extra.isna().sum())):
        warnings.append(
            f"{empty} limits in strain_extra are NaN: too few samples have that mode weaker than "
            "the binary. Raise n_effective, or set limits on the mode alone, with model (--model)."
        )
    warn(warnings)
    frame.attrs = _record(frame, tables, prior, warnings) | {"level": level, "log10_mc": log10_mc}
    return frame


def check_limits(
    tables: Tables | None,
    seed: int,
    bins: ArrayLike = 12,
    prior: Prior | None = None,
    *,
    nside: int | None = None,
    level: float = 0.95,
    log10_mc: float | None = None,
    **options: Any,
) -> None:
    """Raise the `InputError` that `upper_limits` would, in any bin. `tables` may be None."""
    prior = checked_prior(prior)
    model = options.get("model")
    check_model(model)
    check_fraction("level", level)
    if nside is not None:
        whole = isinstance(nside, int | np.integer) and not isinstance(nside, bool)
        if not whole or nside not in _NSIDES:
            raise InputError(f"nside is {shown(nside)}. Give a power of 2, from 1 to 32.")
        if model and not {"cos_gwtheta", "gwphi"} <= model.parameters.keys():
            raise InputError(f"the model {model.name} has no sky position. Leave out nside.")
    _check_amplitude(prior, model)
    _distance_mass(prior, model, log10_mc)
    check_bins(tables, seed, bins, prior.replace(amplitude="uniform"), options)


def _check_amplitude(prior: Prior, model: Model | None) -> None:
    """Refuse a model or prior that leaves no free log10_h to set a limit on."""
    if model and "log10_h" not in model.parameters:
        raise InputError(
            f"a limit is one on log10_h, and the model {model.name} has only "
            f"{', '.join(model.parameters)}. Name its amplitude log10_h: the column strain is then "
            "the limit on that amplitude."
        )
    if prior.distance_mpc:
        raise InputError(
            "a limit on the strain needs it free, and distance_mpc sets it. Leave out the "
            "distance. For a limit on the mass at a known distance, use search_targets."
        )
    bounds = prior.bounds.get("log10_h", model.parameters["log10_h"] if model else None)
    if bounds is not None and not np.ptp(pair("log10_h", bounds)):
        raise InputError("log10_h is fixed, so it has no limit. Bound it, or leave it out.")


def _distance_mass(prior: Prior, model: Model | None, given: float | None) -> float | None:
    """The log10_mc at which a strain limit becomes one on distance. None for what is no binary."""
    if given is not None:
        given = check_number("log10_mc", given)
        check_unit("log10_mc", given, given)
        check_domain("log10_mc", given, given)
    if model and model is not MODELS["earth-term"]:  # whose log10_h is still a binary's strain
        if given is not None:
            raise InputError(
                f"the model {model.name} is no binary, so it has no mass and no distance. Leave "
                "out log10_mc (--log10-mc)."
            )
        return None
    light, heavy = prior.bounds.get("log10_mc", (-np.inf, np.inf))
    if given is None:
        return float(np.clip(_USUAL_MASS, light, heavy))
    if not light <= given <= heavy:
        own = f"fixes it at {light:g}" if light == heavy else f"runs from {light:g} to {heavy:g}"
        raise InputError(
            f"the distances are asked for log10_mc = {given:g} (--log10-mc), and the prior {own}. "
            "Leave out the first, or give a mass of the prior."
        )
    return given


def _add_distances(frame: "pd.DataFrame", log10_mc: float) -> None:
    """Add the distance limits for this mass. Released columns keep their places."""
    distance = strain_times_distance(frame.frequency, log10_mc) / frame.strain
    place = list(frame.columns).index("converged")
    frame.insert(place, "distance_mpc", distance)
    frame.insert(place + 1, "distance_error_mpc", distance * frame.strain_error / frame.strain)
    frame.insert(place + 3, "log10_mc", log10_mc)


def bayes_factors(
    tables: Tables, seed: int, bins: ArrayLike = 12, prior: Prior | None = None, **options: Any
) -> "pd.DataFrame":
    """ln B in each frequency bin. `bins` and `options` are those of `upper_limits`."""
    check_tables(tables)
    check_scan(tables, seed, bins, prior, **options)
    options.pop("checkpoint", None)  # None, as the checks have seen
    options = {"n_live": 1000, "n_effective": 1000} | options
    prior = prior or Prior()
    warnings: list[str] = []
    frame = _table(
        band | _evidence(result) | _state(result) | reach | _excess(result)
        for band, reach, result in _scan(tables, seed, bins, prior, warnings, **options)
    )
    warn(warnings)
    frame.attrs = _record(frame, tables, prior, warnings)
    return frame


def check_scan(
    tables: Tables | None,
    seed: int,
    bins: ArrayLike = 12,
    prior: Prior | None = None,
    **options: Any,
) -> None:
    """Raise the `InputError` that `bayes_factors` would, in any bin. `tables` may be None."""
    check_bins(tables, seed, bins, checked_prior(prior), options)


def _limits(
    result: Result, nside: int | None, level: float, name: str = "log10_h"
) -> dict[int, tuple[float, ...]]:
    """`quantile_with_error` of a strain, over the whole sky and in each pixel."""
    strain = 10 ** result.points[:, result.names.index(name)]
    weights = limit_weights(result) if name == EXTRA else result.weights
    regions = {ALL_SKY: weights > 0}
    if nside:
        pixels = sky_pixels(result, nside)
        regions |= {pixel: (pixels == pixel) & (weights > 0) for pixel in range(12 * nside**2)}
    return {k: quantile_with_error(strain[x], weights[x], level) for k, x in regions.items()}


def _search_pixel(
    tables: Tables, whole: Result, nside: int, pixel: int, options: dict[str, Any]
) -> Result:
    """The whole sky's search again, in the box around a pixel that it left too few samples."""
    from astropy_healpix import boundaries_lonlat

    phi, dec = (x.radian.ravel() for x in boundaries_lonlat(pixel, 8, nside, order="ring"))
    phi = np.unwrap(phi[np.abs(dec) < np.pi / 2 - 1e-9])
    box = {"cos_gwtheta": np.sin([dec.min(), dec.max()]), "gwphi": (phi.min(), phi.max())}
    effort = {"n_live": min(options["n_live"], 400), "n_effective": 400, "progress": False}
    effort["explain"] = False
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


def _excess(result: Result) -> dict[str, bool]:
    return {"excess_noise": "excess_noise" in result.settings}


def _table(rows: Iterable[dict[str, Any]]) -> "pd.DataFrame":
    """The rows as a table, which has the column excess_noise only if some bin modelled that."""
    import pandas as pd

    frame = pd.DataFrame(rows)
    return frame if frame.excess_noise.any() else frame.drop(columns="excess_noise")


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
    bins: ArrayLike,
    prior: Prior,
    warnings: list[str],
    folder: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> Iterator[tuple[Columns, Columns, Result]]:
    """Each bin's frequencies, its reach in e0 if eccentric, and its search.

    The warnings of the searches are added to `warnings`, also on a rerun.
    """
    edges = bin_edges(tables, bins, prior, options)
    options.setdefault("explain", False)  # a row has no place for it
    for i in tqdm(range(len(edges) - 1), "frequencies", unit="bin", disable=not progress):
        low, high = edges[i : i + 2]
        narrow = bin_prior(prior, low, high)
        with catch_warnings(action="ignore", category=FhWarning):
            result = search_once(folder, tables, child_seed(seed, i), narrow, **options)
        where = f"{low:.3g} to {high:.3g}"
        own = result.warnings[len(tables.warnings) :]
        warnings += (Notice("From {} Hz: " + text, where, most=None) for text in own)
        reach: Columns = {}
        if result.eccentric:
            reach, short = eccentric_reach(tables, narrow, options)
            if short:
                warnings.append(Notice(_SHORT_REACH, f"{where} Hz ({reach['largest_e0']:.2f})"))
        yield {"f_low": low, "f_high": high, "frequency": np.sqrt(low * high)}, reach, result


def _record(
    frame: "pd.DataFrame", tables: Tables, prior: Prior, warnings: list[str]
) -> dict[Hashable, Any]:
    """The `attrs` that limits and scans share."""
    texts = [*tables.warnings, *merged(warnings)]
    record: dict[Hashable, Any] = {"prior": prior.as_dict(), "warnings": list(map(str, texts))}
    if "excess_noise" in frame:
        record["excess_noise"] = fit_excess(tables)
    each_bin = frame[frame.pixel == ALL_SKY] if "pixel" in frame else frame
    return record | {key: each_bin[key].tolist() for key in REACH_COLUMNS if key in frame}

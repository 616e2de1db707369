"""`search_sources`: several circular binaries, and the evidence for each number of them."""

from dataclasses import dataclass
from typing import Any
from warnings import catch_warnings

import numpy as np

from fh.analyses.joint import Factor
from fh.analyses.one_more import Count, Steps
from fh.analyses.stored import search_once
from fh.core.ceilings import MOST, check_count, check_flag, check_number
from fh.core.errors import FhWarning, InputError, warn
from fh.core.files import PathLike, stamp
from fh.core.machine import blas
from fh.inference import findings
from fh.inference.options import check_path, check_tables
from fh.inference.prior import Prior
from fh.inference.result import Result
from fh.inference.search import check_search
from fh.tables.tables import Tables

VERSION = 1
_OF_ONE_BINARY = ("correlations", "eccentric", "polarization", "model", "checkpoint")


@dataclass(frozen=True, eq=False)
class Sources:
    """What `search_sources` found.

    sources: a `Result` for each binary, in the order found; none without a detection.
    ln_bayes_factors, errors: those of 0, 1, 2 ... binaries over noise alone, as far as was tried.
    single: the search for one binary, which holds the limit if there is none.
    """

    sources: list[Result]
    ln_bayes_factors: list[float]
    errors: list[float]
    threshold: float
    single: Result
    warnings: tuple[str, ...]

    @property
    def finding(self) -> str:
        """How many binaries there are, and why the search stopped there."""
        n, steps = len(self.sources), np.diff(self.ln_bayes_factors)
        found = f"Found {n or 'no'} binar{'ies' if n > 1 else 'y'}."
        if len(steps) == n == MOST["max_sources"]:
            return f"{found} There may be more, but that is the most that can be fitted jointly."
        if len(steps) == n:
            return f"{found} There may be more: raise max_sources (--max-sources)."
        more = "One more" if n else "One"
        return f"{found} {more} adds {steps[-1]:.2f} to ln B, and needs {self.threshold:g}."

    def _lines(self) -> list[str]:
        counts = [*enumerate(zip(self.ln_bayes_factors, self.errors))][1:]
        return [self.finding, *(f"ln B of {n}: {x:.2f} +- {error:.2f}" for n, (x, error) in counts)]

    def __repr__(self) -> str:
        return f"<Sources: {self.finding}>"

    def __str__(self) -> str:
        each = (f"\nBinary {k}. {source}" for k, source in enumerate(self.sources, 1))
        return "\n".join([*self._lines(), *(each if self.sources else [str(self.single)])])

    def _repr_html_(self) -> str:
        tables = map(findings.as_html, self.sources or [self.single])
        return f"<p>{'<br>'.join(self._lines())}</p>{''.join(tables)}"

    def summary(self) -> dict[str, Any]:
        """The content of the summary.json of `fh search --max-sources`."""
        best = max(len(self.sources), 1)
        return stamp("sources", VERSION) | {
            "finding": self.finding,
            "n_sources": len(self.sources),
            "ln_bayes_factor": self.ln_bayes_factors[best],
            "ln_bayes_factor_error": self.errors[best],
            "ln_bayes_factors": self.ln_bayes_factors,
            "ln_bayes_factor_errors": self.errors,
            "threshold": self.threshold,
            "sources": [source.summary() for source in self.sources],
            "single": self.single.summary(),
            "warnings": self.warnings,
        }


def search_sources(
    tables: Tables,
    seed: int,
    max_sources: int = 3,
    prior: Prior | None = None,
    *,
    threshold: float = findings.DETECTED,
    folder: PathLike | None = None,
    **options: Any,
) -> Sources:
    """Add binaries until one more raises ln B by less than `threshold`, or up to `max_sources`.

    prior: that of each binary.
    folder: keeps each step, so that a rerun resumes.
    options: those of `search`, such as `vary`. By default, 1000 effective samples.
    """
    check_tables(tables)
    check_sources(tables, seed, max_sources, prior, threshold=threshold, folder=folder, **options)
    options = {key: value for key, value in options.items() if key not in _OF_ONE_BINARY}
    options["n_effective"] = options.get("n_effective") or 1000
    prior = prior or Prior()
    with catch_warnings(action="ignore", category=FhWarning), blas().limit(limits=1):
        single = search_once(folder, tables, seed, prior, **options)
        steps = Steps(tables, single, prior, folder, options, threshold)
        tried = [Count([single], Factor.of(single), single.ln_bayes_factor)]
        while (accepted := tried[-1].gain > threshold) and len(tried) < max_sources:
            tried.append(steps.one_more(tried[-1]))
    sources = tried[-1].sources if accepted else tried[-2].sources if tried[1:] else []
    notes = tuple(
        f"With {n} binar{'ies' if n > 1 else 'y'}: {text}"
        for n, count in enumerate(tried, 1)
        for text in count.sources[-1].warnings[len(tables.warnings) :]
    )
    warn(notes)
    ln_b, errors = zip((0.0, 0.0), *((count.ln_b, count.all.error) for count in tried))
    return Sources(sources, [*ln_b], [*errors], threshold, single, (*tables.warnings, *notes))


def check_sources(
    tables: Tables | None,
    seed: int,
    max_sources: int = 3,
    prior: Prior | None = None,
    *,
    threshold: float = findings.DETECTED,
    folder: PathLike | None = None,
    **options: Any,
) -> None:
    """Raise the `InputError` that `search_sources` would. `tables` may be None."""
    check_count("max_sources", max_sources)
    if check_number("threshold", threshold) < 0:
        raise InputError(f"threshold is {threshold}. Give a gain in ln B of 0 or more.")
    check_path("folder", folder, folder=True)
    if options.get("correlations") is not None:
        raise InputError(
            "several binaries cannot be searched under correlations. Leave those out, and then "
            "search for each binary alone under correlations, with its frequency bounded."
        )
    refused = [
        key for key in ("model", "polarization", "checkpoint") if options.get(key) is not None
    ]
    if check_flag("eccentric", options.get("eccentric")):
        refused.insert(0, "eccentric")
    if refused:
        raise InputError(
            f"search_sources finds circular binaries, and resumes from a folder. Leave out "
            f"{refused[0]}, or search for one binary."
        )
    if options.get("phase_method") == "paper" and max_sources > 1:
        raise InputError("the paper's phase method is for one binary. Leave out phase_method.")
    check_search(tables, seed, prior, **options)

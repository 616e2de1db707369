"""`Options`: the settings of a `Likelihood`, and which of them go together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from fh.core.ceilings import check_choice, check_count, check_flag
from fh.core.errors import InputError
from fh.data.aliases import Correlations
from fh.likelihood.options import KernelOptions
from fh.likelihood.time_basis import ROUGH_ERROR
from fh.noise.prior import Bounds, Vary, varied
from fh.signals.polarizations import POLARIZATIONS
from fh.signals.sinusoids import Model
from fh.tables.tables import Tables

_ROUGH_TOLERANCE = 0.25  # with `ROUGH_ERROR`, this gives ln L to about 0.1
_ROUGH_ECCENTRIC = 0.7  # and this an eccentric binary's to about 0.4, in half the time
_ROUGHEST_TOLERANCE, _ROUGHEST_ERROR = 0.5, 0.9  # and these a circular one's, likewise
_OF_THE_BINARY = ("eccentric", "sources", "polarization")
_OF_THE_NOISE = ("vary", "noise_prior", "correlations")
_OF_A_KERNEL = tuple(field.name for field in fields(KernelOptions))


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(KernelOptions, Mapping[str, Any]):
    """The settings of a `Likelihood`, which describes each field.

    They also read as a mapping of its keyword arguments, so `Likelihood(tables, **like.options)`
    makes the same likelihood of a binary on other tables.
    """

    eccentric: bool = False
    sources: int = 1
    vary: Vary = ()
    noise_prior: Bounds | None = None
    correlations: Correlations | None = None
    model: Model | None = None
    polarization: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("eccentric", self.eccentric)
        object.__setattr__(self, "sources", check_count("sources", self.sources, 1, "max_sources"))
        object.__setattr__(self, "vary", varied(self.vary))
        object.__setattr__(self, "noise_prior", dict(self.noise_prior or {}) or None)
        paper = self.phase_method == "paper"
        if self.polarization is not None:
            check_choice("polarization", self.polarization, POLARIZATIONS)
        if paper + len(self._changed(_OF_THE_BINARY)) > 1:
            raise InputError(
                "eccentric, sources, polarization and phase_method exclude each other. Keep one."
            )
        if paper and (self.vary or self.correlations is not None):
            raise InputError("the paper's phase method needs fixed noise. Leave out phase_method.")
        if self.vary and self.correlations is not None:
            raise InputError(
                "under correlations the noise cannot be summed pulsar by pulsar. Set it with "
                "tables.with_noise, or call fh.search(..., vary=..., correlations=...)."
            )
        if self.model is not None:
            self._check_model()

    def _check_model(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError(f"model is {self.model!r}. Give a Model, such as MODELS['monopole'].")
        for name in self._changed([*_OF_A_KERNEL, *_OF_THE_BINARY]):
            if name != "t_ref":
                raise InputError(
                    f"{name} applies to a binary, not to the model {self.model.name}. Leave it out."
                )
        if self.model.phases == "incoherent" and self.correlations is not None:
            raise InputError(
                "under correlations ln L needs each pulsar's signal, which an incoherent model "
                "leaves random. Call fh.search(..., model=..., correlations=...)."
            )

    @property
    def circular(self) -> bool:
        """Whether the signal is one circular binary, with or without another polarization."""
        return self.model is None and not self.eccentric and self.sources == 1

    @property
    def fixed_noise(self) -> bool:
        """Whether the noise is simply that of the tables."""
        return not self._changed(_OF_THE_NOISE)

    def applies_wave_error(self, tables: Tables) -> bool:
        """Whether `wave_error` is met on these tables. Where products are exact, 0 is."""
        if self.wave_error is None:
            return True
        if self.circular and self.fixed_noise:
            return not self.interpolates(tables)
        return self.wave_error == 0 or (self.circular and bool(self.vary) and tables.wide)

    def check_on(self, tables: Tables) -> None:
        """Refuse an option that would have no effect on these tables."""
        if not self.applies_wave_error(tables):
            raise InputError(
                "wave_error would have no effect here. It applies to one circular binary: at fixed "
                "noise with chirp=True or interpolate=False, and with varied noise above 50 nHz. "
                "Leave it out."
            )

    def as_released(self, tables: Tables) -> "Options":
        """Stored options as they acted: a `wave_error` that had no effect was once accepted."""
        return self if self.applies_wave_error(tables) else replace(self, wave_error=None)

    def at_fixed_noise(self) -> "Options":
        """The same signal under the noise of the tables."""
        return replace(self, vary=(), noise_prior=None, correlations=None)

    def rough(self) -> "Options":
        """For a binary at fixed noise: the fastest options that give a usable surrogate."""
        wave_error = ROUGH_ERROR if self.circular else None
        tolerance = _ROUGH_ECCENTRIC if self.eccentric else _ROUGH_TOLERANCE
        return replace(self, tolerance=tolerance, interpolate=False, wave_error=wave_error)

    def roughest(self) -> "Options":
        """For one circular binary: options that are only good enough to find the modes."""
        return replace(self.rough(), tolerance=_ROUGHEST_TOLERANCE, wave_error=_ROUGHEST_ERROR)

    def _changed(self, names: Sequence[str]) -> list[str]:
        """Those of the named fields that differ from their defaults."""
        defaults = {field.name: field.default for field in fields(self)}
        return [name for name in names if not _is_default(getattr(self, name), defaults[name])]

    def __iter__(self) -> Iterator[str]:
        always = ("t_ref",) if self.model else _OF_A_KERNEL
        return iter([*always, *self._changed([*_OF_THE_BINARY, *_OF_THE_NOISE])])

    def __getitem__(self, name: str) -> Any:
        if name not in list(self):
            raise KeyError(name)
        return getattr(self, name)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**other, **self}


def _is_default(value: object, default: object) -> bool:
    return value is None if default is None else bool(value == default)

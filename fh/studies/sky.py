"""A campaign that also asks where each injection lies in its sky map."""

from typing import Any

from fh.campaign.plan import Plan
from fh.inference.result import Result
from fh.inference.skymap import unit_vectors


class SkyPlan(Plan):
    """`sky_level` is the probability of the smallest region that holds the injection."""

    @property
    def columns(self) -> tuple[str, ...]:
        return (*super().columns, "sky_level")

    def more(self, result: Result, truth: dict[str, float]) -> dict[str, Any]:
        direction = unit_vectors(truth["cos_gwtheta"], truth["gwphi"])
        return {"sky_level": float(result.sky.level(direction[None])[0])}

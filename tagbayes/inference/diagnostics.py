"""R-hat, effective sample size and divergences, and what to do when they fail."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from numpy.typing import NDArray

MOST_R_HAT, LEAST_ESS = 1.01, 400
#: A mode or stratum with no more than this share of the draws is a minor part of them.
MINOR = 0.5
_MOST_LEEWAY = 4.0


def leeway(share: float) -> float:
    """Return the factor by which the limits are wider for some `share` of a fit's draws.

    A minor part's Monte Carlo error counts for less in the whole, which is checked as well.
    """
    return 1.0 if share > MINOR else min(float(share**-0.5), _MOST_LEEWAY)


def name_cell(array: xr.DataArray, position: int) -> str:
    """Name one cell of a variable, as in ``M[RTTP, 41-51]``."""
    index = np.unravel_index(position, array.shape)
    labels = [str(array[d].values[k]) for d, k in zip(array.dims, index, strict=True)]
    return f"{array.name}[{', '.join(labels)}]" if labels else str(array.name)


def mixing_statistics(draws: xr.DataArray) -> NDArray[np.float64]:
    """Return R-hat, bulk ESS and tail ESS (3, cell), with NaN for cells that do not vary."""
    values = draws.transpose(..., "chain", "draw").to_numpy()
    values = values.reshape(-1, *values.shape[-2:])
    varies = np.ptp(values, axis=(1, 2)) > 1e-12 * np.abs(values).max(axis=(1, 2))
    statistics = np.full((3, len(values)), np.nan)
    if varies.any():
        with np.errstate(all="ignore"):
            statistics[:, varies] = (
                array_stats.rhat(values[varies]),
                array_stats.ess(values[varies]),
                array_stats.ess(values[varies], method="tail", prob=(0.05, 0.95)),
            )
    return statistics


@dataclass(frozen=True)
class Convergence:
    """The worst diagnostics of a set of chains, and where they are."""

    r_hat: float
    r_hat_at: str
    ess: float
    ess_at: str
    divergences: int
    draws: int

    @classmethod
    def of(cls, posterior: xr.Dataset, divergences: int) -> "Convergence":
        """Examine every cell of every variable. ESS is the lower of bulk and tail."""
        r_hat, ess = (0.0, ""), (np.inf, "")
        for draws in posterior.data_vars.values():
            one_draw = draws.isel(chain=0, draw=0)
            r_hats, *sizes = mixing_statistics(draws)
            if not np.isnan(r_hats).all():
                least = np.fmin(*sizes)
                worst, fewest = int(np.nanargmax(r_hats)), int(np.nanargmin(least))
                r_hat = max(r_hat, (float(r_hats[worst]), name_cell(one_draw, worst)))
                ess = min(ess, (float(least[fewest]), name_cell(one_draw, fewest)))
        if not r_hat[1]:
            r_hat, ess = (1e9, "chains that never moved"), (0.0, "chains that never moved")
        return cls(*r_hat, *ess, divergences, posterior.sizes["draw"])

    @classmethod
    def worst(cls, checks: Sequence["Convergence"]) -> "Convergence":
        """Return the first of some checks, with the worst R-hat and ESS of any."""
        r_hat = max((check.r_hat, check.r_hat_at) for check in checks)
        ess = min((check.ess, check.ess_at) for check in checks)
        return cls(*r_hat, *ess, checks[0].divergences, checks[0].draws)

    def suffices(self, share: float = 1.0) -> bool:
        """Tell whether these chains serve for some `share` of a fit's draws."""
        most_r_hat, least_ess = 1 + leeway(share) * (MOST_R_HAT - 1), LEAST_ESS / leeway(share)
        return self.r_hat <= most_r_hat and self.ess >= least_ess and not self.divergences

    def failures(self, target_accept: float) -> list[str]:
        """Say in plain words what failed and what to do."""
        longer = f"Run longer chains (draws = {4 * max(self.draws, 250)})"
        found = []
        if self.r_hat > MOST_R_HAT:
            found.append(
                f"The chains disagree: R-hat is {self.r_hat:.3f} for {self.r_hat_at}, and should "
                f"be at most {MOST_R_HAT}. {longer}. If that does not help, the data allow more "
                "than one answer: merge classes, simplify a formula or use firmer priors."
            )
        if self.ess < LEAST_ESS:
            found.append(
                f"Too few independent draws: ESS is {self.ess:.0f} for {self.ess_at}, and should "
                f"be at least {LEAST_ESS} for steady intervals. {longer}."
            )
        if self.divergences:
            found.append(
                f"{self.divergences} draws diverged, so the sampler may have missed part of the "
                f"posterior. Take smaller steps (target_accept = {1 - (1 - target_accept) / 5:g}). "
                "If that does not help, merge thinly sampled classes or use firmer priors."
            )
        return found

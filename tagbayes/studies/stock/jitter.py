"""Whether an assessment reaches the same mode from other starting values."""

from typing import Any

import pandas as pd

from tagbayes.results.results import Results
from tagbayes.studies.stock.modes import VALUES, Refits
from tagbayes.studies.workers import Workers, seed_for

#: Modes whose log densities are this near count as one.
SAME = 0.5
#: The usual move of a start, as a share of each prior's sd.
SIZE = 0.25
# A mode that is lower by less than this is a rival, if its estimates differ by over that share.
_RIVAL, _DIFFERS = 5.0, 0.1


def jitter_assessment(
    fit: Results, starts: int, size: float, seed: int, workers: Workers
) -> tuple[Refits, str, list[str], pd.DataFrame]:
    """Refit through all the phases; return the refits, the answer, any warning and the table."""
    runs: dict[str, Any] = {
        f"start {k}": (fit.model, {}, [size, seed_for(seed, "jitter", k)])
        for k in range(1, starts + 1)
    }
    refits = Refits.run("Fitting from other starts", fit, runs, workers)
    table = refits.table()
    table.insert(3, "gain", table["log_density"] - table["log_density"][0])
    gain, change = table["gain"][1:], (table[list(VALUES)] / table.loc[0, list(VALUES)] - 1)[1:]
    answer = (
        f"Of {starts} other starts, {(gain.abs() <= SAME).sum()} reached the fit's mode, "
        f"{(gain > SAME).sum()} a higher one and {(gain < -SAME).sum()} a lower one."
    )
    rivals = (gain > SAME) | ((gain > -_RIVAL) & (change.abs().max(axis=1) > _DIFFERS))
    warnings = []
    if rivals.any():
        best = gain[rivals].idxmax()
        warnings.append(
            f"The fit is not the only mode that matters. That of {table['run'][best]!r} differs by "
            f"{gain[best]:+.1f} in log density, by {change['M'][best]:+.0%} in mean M and by "
            f"{change['scale'][best]:+.0%} in spawning biomass. The fit's intervals leave that "
            "out. Fix growth or share more selectivities, and try again."
        )
    return refits, answer, warnings, table

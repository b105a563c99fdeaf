"""The indices' variances, from a column that holds CVs, penalty weights or relative variances."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tagbayes.errors import InputError, listing
from tagbayes.models.integrated.fisheries import Fisheries

# No index is typically so imprecise as this CV, nor as a penalty weight below it implies.
_MOST_CV = 1.5


def index_variances(f: Fisheries, setting: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return a and b of each record's variance, a index_sd^2 + b; and note how they were read."""
    fishery = f.records["fishery"]
    use = f.by_fishery("index_cv", setting, "unused")[fishery]
    stated = f.records["precision"].where(f.of_records("index") & (f.records["precision"] > 0))
    if (use == "unused").all():
        if stated.notna().any():
            f.notes.append('The indices\' own CVs are not used. See the setting "index_cv".')
    elif stated[use != "unused"].isna().all():
        raise InputError(
            f'index_cv is "{use[use != "unused"][0]}", but no index has a precision in '
            f'{f.data.source}. Give each record\'s in that column, or set index_cv = "unused".'
        )
    own = np.log1p(_cvs(f, stated.where(np.isin(use, ["absolute", "relative"]))) ** 2)
    own, stated = (each.where(f.records["effort"].notna()) for each in (own, stated))
    relative = own / own.groupby(fishery).transform("median")
    over_mean = stated / stated.groupby(fishery).transform("mean")
    forms = {
        "absolute": (0.0, own),
        "relative": (relative, 0.0),
        "variance": (over_mean, 0.0),
        "added variance": (1.0, over_mean),
    }
    chosen = [(use == name) & stated.notna() for name in forms]
    times, plus = zip(*forms.values(), strict=True)
    return np.select(chosen, times, 1.0), np.select(chosen, plus, 0.0)


def _cvs(f: Fisheries, stated: pd.Series) -> pd.Series:
    weights = stated.groupby(f.records["fishery"]).transform("median") > _MOST_CV
    cv = stated.mask(weights, (2 * stated) ** -0.5)
    for marks, said in ((~weights, "a CV"), (weights, "a penalty weight, 1 / (2 CV^2)")):
        if (own := marks & cv.notna()).any():
            names = listing(np.array(f.names)[np.unique(f.records["fishery"][own])], 12)
            f.notes.append(
                f"By its size, the precision of indices {names} is read as {said}. Their median "
                f"CV is {cv[own].median():.2g}. A record without one has the prior index_sd."
            )
    return cv

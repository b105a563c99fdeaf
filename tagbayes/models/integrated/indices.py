"""The indices' own CVs, from a column that holds either those or penalty weights."""

import numpy as np
from numpy.typing import NDArray

from tagbayes.errors import InputError, listing
from tagbayes.models.integrated.fisheries import Fisheries

# No index is typically so imprecise as this CV, nor as a penalty weight below it implies.
_MOST_CV = 1.5


def index_cvs(f: Fisheries, use: str) -> NDArray[np.float64]:
    """Return each record's CV, or NaN if it has none to use; and note how they were read."""
    stated = f.records["precision"].where(f.of_records("index") & (f.records["precision"] > 0))
    if use == "unused":
        if stated.notna().any():
            f.notes.append('The indices\' own CVs are not used. See the setting "index_cv".')
        return np.full(len(stated), np.nan)
    if stated.isna().all():
        raise InputError(
            f'index_cv = "{use}", but no index has a precision in {f.data.source}. Give each '
            "record's CV in that column, or remove the setting."
        )
    weights = stated.groupby(f.records["fishery"]).transform("median") > _MOST_CV
    cv = stated.mask(weights, (2 * stated) ** -0.5)
    for marks, said in ((~weights, "a CV"), (weights, "a penalty weight, 1 / (2 CV^2)")):
        if (own := marks & cv.notna()).any():
            names = listing(np.array(f.names)[np.unique(f.records["fishery"][own])], 12)
            f.notes.append(
                f"By its size, the precision of indices {names} is read as {said}. Their median "
                f"CV is {cv[own].median():.2g}. A record without one has the prior index_sd."
            )
    return np.asarray(cv.to_numpy())

"""Classes that fish leave so soon that their M cannot be told from deaths caused by tagging."""

import numpy as np
from numpy.typing import NDArray

from tagbayes.errors import listing
from tagbayes.models.tags.study import Study

# A decline within a class shows only if fish stay into a second period, and for some months.
_PERIODS, _LEAST_YEARS = 1.5, 0.375


def outgrown_classes(study: Study) -> NDArray[np.bool_]:
    """Mark each class that most of its fish have left soon after mixing, at median growth.

    Its M then rests on how many fewer small fish come back than large ones.
    """
    if not (study.classes and study.classes.dimension in study.dims["M"]):
        return np.zeros(0, dtype=bool)
    paths, step = study.schedule.paths, study.clock.step.years
    mixed = np.maximum(paths["first"].to_numpy() + (study.settings.mixing - 1) * step, 0)
    soon = mixed + max(_PERIODS * step, _LEAST_YEARS)
    leaves = study.time_to_edges(study.median)
    fish = study.nodes[1][:, None] * np.bincount(study.groups["path"], study.groups["count"])
    passing, staying = ((fish * each).sum(axis=(1, 2)) for each in (leaves > 0, leaves > soon))
    return np.append(staying < passing / 2, False)


def outgrown_labels(study: Study) -> list[str]:
    """Name those classes."""
    marked = np.flatnonzero(outgrown_classes(study))
    return [study.classes.labels[k] for k in marked] if study.classes else []


def warn_of_outgrown(study: Study) -> list[str]:
    """Return the warning that names them, if there are any."""
    if not (study.classes and (labels := outgrown_labels(study))):
        return []
    unit = {"size": "cm", "age": "years"}[study.classes.dimension]
    remedy = (
        "It rests on the prior for tagging_mortality."
        if study.deaths_by_length
        else "If tagging kills more small fish than large ones, it is too high."
        + " Give tagging_mortality a prior by length, or treat it as an upper limit."
        * (not study.aged)
    )
    return [
        f"M at {listing(labels)} {unit} cannot be told from deaths caused by tagging, because most "
        f"fish outgrow {'that class' if len(labels) == 1 else 'those classes'} during or soon "
        f"after mixing. {remedy}"
    ]

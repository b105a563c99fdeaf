import os
from pathlib import Path

import numpy as np
import pytest
from independent.fish_by_fish import by_class, follow_fish, release_fish

import tagbayes as tb

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    if not os.environ.get("TAGBAYES_DATA"):
        pytest.skip("needs real data: set TAGBAYES_DATA to their folder (see docs/data.md)")
    return Path(os.environ["TAGBAYES_DATA"]).resolve()


@pytest.fixture(scope="session")
def fish():
    """A small simulated table with every complication, dated to the day."""
    rng = np.random.default_rng(1)
    released = release_fish({"A": 2000, "B": 2001}, 2, 900, [36, 45, 50, 62], rng, tags=(1, 2))
    table = follow_fish(
        released,
        rng,
        M=by_class([1.5, 0.8, 0.5], [45, 60]),
        F=lambda _: {"seine": 0.5, "line": 0.2},
        reporting={"seine": 0.8, "line": 0.5},
        undated=0.05,
        study_end="2002-05-20",
    )
    dates = {c: table[c].dt.strftime("%Y-%m-%d").fillna("") for c in table if c.endswith("date")}
    return table.assign(**dates)


@pytest.fixture(scope="session")
def small_model(fish):
    priors = {"reporting": {"mean": 0.7, "sd": 0.05}, "Linf": 80, "K": 0.8}
    return tb.Attrition(tb.read_tags(fish), size_classes=[45, 60], horizon=6, priors=priors)


def rows(fit, parameter):
    """Return one parameter's estimates."""
    table = fit.estimates()
    return table[table["parameter"] == parameter]

"""Simulated skipjack on two release designs, and the model that is fitted to them."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import tagbayes as tb

sys.path.insert(0, str(Path(__file__).parents[1]))
from independent.release_design import Sea, simulate

EDGES = [41, 51, 61, 71]
# The rates are those fitted to the real tags with M shared, and early F is as seen in them. The
# other variation is set so that fits find about the real overdispersion and event effects.
M = np.array([7.9, 2.2, 0.76, 1.7, 1.4])
F = {
    "real": {
        "SSAP": [0.23, 0.17, 0.43, 0.27, 0.05],
        "RTTP": [0.58, 0.89, 0.65, 0.35, 0.14],
        "PTTP-early": [0.12, 0.89, 0.53, 0.33, 0.25],
        "PTTP-late": [1.81, 0.70, 0.56, 0.25, 0.13],
    },
    "three": {
        "First": [0.2, 0.35, 0.4, 0.25, 0.1],
        "Second": [0.4, 0.7, 0.6, 0.35, 0.15],
        "Third": [0.5, 0.9, 0.6, 0.35, 0.2],
    },
}
SURVIVAL = 0.6
NOISE = {"event_sd": 0.35, "period_sd": 0.3, "patch_sd": 0.5, "reporting_sd": 0.27}
NOISE |= {"survival": (SURVIVAL, 0.2), "early_F": (1.1, 1.3)}


@cache
def real_tags():
    tags = tb.read_tags(Path(os.environ["TAGBAYES_DATA"]) / "skj-2022/skj.tag")
    tags = tags.select(region=[6, 7], programme=["SSAP", "RTTP", "PTTP"], released_until=2017)
    return tags.split(PTTP=2011)


def real_releases(rng):
    real = real_tags().releases
    day = real["first_day"].dt
    # The real releases are net of initial losses, so the fish that die of tagging are added back.
    count = np.floor(real["count"] / SURVIVAL + rng.random(len(real))).astype(int)
    return real[["programme"]].assign(
        event=real["group"],
        quarter=4 * day.year + day.quarter - 1,
        release_length=real["length"],
        count=count,
    )


def three_programmes(rng):
    """Return 200,000 fish in 60 quarterly events, which differ in their numbers and lengths."""
    event, length = np.indices((60, 20)).reshape(2, -1)
    length = 31 + 2 * length
    share = np.exp(-0.5 * ((length - rng.uniform(40, 54, 60)[event]) / 6) ** 2)
    share *= rng.lognormal(0, 0.5, 60)[event]
    releases = {
        "programme": np.repeat(list(F["three"]), 20)[event],
        "event": event,
        "quarter": 4 * 1990 + 40 * (event // 20) + event % 20,
        "release_length": length,
        "count": rng.multinomial(200_000, share / share.sum()),
    }
    return pd.DataFrame(releases).query("count > 0").reset_index(drop=True)


def true_M(design, change, changed):
    """Return each programme's M, which is higher by the share `change` in those `changed`."""
    return {name: M * (1 + change * (name in changed)) for name in F[design]}


def simulated_tags(design, M, rng):
    """Return one data set on the "real" design or that of "three" programmes."""
    releases = {"real": real_releases, "three": three_programmes}[design](rng)
    table = simulate(releases, Sea(EDGES, M, F[design], 0.58, 80.3, 0.848, 3.4, **NOISE), rng)
    return tb.read_tags(table.assign(simulated=1), study_end=2021)


def shared_model(tags, kind=tb.Attrition, **priors):
    """Return the model of examples/skipjack.toml, told the mean loss at tagging."""
    losses = {"initial_shedding": 0, "tagging_mortality": 1 - SURVIVAL}
    return kind(tags, size_classes=EDGES, priors={"library": "wcpo-skipjack", **losses, **priors})

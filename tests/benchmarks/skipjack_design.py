"""Simulated skipjack on the real release design, and the models that are fitted to them."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np

import tagbayes as tb

sys.path.insert(0, str(Path(__file__).parents[1]))
from independent.release_design import Sea, simulate

EDGES = [41, 51, 61, 71]
# The rates are those fitted to the real tags with M shared, and early F is as seen in them. The
# other variation is set so that fits find about the real overdispersion and event effects.
M = np.array([7.9, 2.2, 0.76, 1.7, 1.4])
F = {
    "SSAP": [0.23, 0.17, 0.43, 0.27, 0.05],
    "RTTP": [0.58, 0.89, 0.65, 0.35, 0.14],
    "PTTP-early": [0.12, 0.89, 0.53, 0.33, 0.25],
    "PTTP-late": [1.81, 0.70, 0.56, 0.25, 0.13],
}
SURVIVAL = 0.6


def noise(share):
    """Return the variation among events and periods, as a share of that in the real tags."""
    spreads = {"event_sd": 0.35 * share, "period_sd": 0.3 * share, "patch_sd": 0.5 * share}
    return spreads | {"survival": (SURVIVAL, 0.2 * share), "early_F": (0.6, 1.3)}


@cache
def real_tags():
    tags = tb.read_tags(Path(os.environ["TAGBAYES_DATA"]) / "skj-2022/skj.tag")
    tags = tags.select(region=[6, 7], programme=["SSAP", "RTTP", "PTTP"], released_until=2017)
    return tags.split(PTTP=2011)


def true_M(change):
    return {name: M * (1 + change * name.startswith("PTTP")) for name in F}


def simulated_tags(change, replicate, noisiness=1):
    """Return one data set, in which PTTP's M is higher by the share `change`."""
    rng, real = (
        np.random.default_rng([round(100 * change), round(100 * noisiness), replicate]),
        real_tags().releases,
    )
    day = real["first_day"].dt
    # The real releases are net of initial losses, so the fish that die of tagging are added back.
    count = np.floor(real["count"] / SURVIVAL + rng.random(len(real))).astype(int)
    releases = real[["programme"]].assign(
        event=real["group"], quarter=4 * day.year + day.quarter - 1, release_length=real["length"]
    )
    sea = Sea(EDGES, true_M(change), F, 0.58, 80.3, 0.848, 3.4, **noise(noisiness))
    table = simulate(releases.assign(count=count), sea, rng)
    return tb.read_tags(table.assign(simulated=1), study_end=2021)


def shared_model(tags, kind=tb.Attrition, **priors):
    """Return the model of examples/skipjack.toml, told the mean loss at tagging."""
    losses = {"initial_shedding": 0, "tagging_mortality": 1 - SURVIVAL}
    return kind(tags, size_classes=EDGES, priors={"library": "wcpo-skipjack", **losses, **priors})

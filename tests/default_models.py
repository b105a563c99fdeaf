"""Models with default settings. The densities of their `plain` forms are pinned."""

import numpy as np
import pandas as pd
from independent import assessment, cohort_study, lake_fishery, moving_fish
from independent.fish_by_fish import by_class, follow_fish, release_fish

import tagbayes as tb

REPORTING = {"mean": 0.7, "sd": 0.05}
TUNA = {"library": "wcpo-skipjack", "reporting": REPORTING}
SIZES = {"size_classes": [45, 60], "horizon": 6, "priors": TUNA}
RICH = {"M": "size + (1 | programme)", "F": "size * fleet + walk(year)", "mixing": 2}
YEARLY = {"step": "year", "mixing": 0, "clock": "calendar"}


NO_TROUBLES = dict.fromkeys(["catchability_cv", "small_fish_mortality", "mixing_programme_sd"], 0)
NO_LOSSES = dict.fromkeys(["initial_shedding", "tagging_mortality", "shedding_rate"], 0)


def plain(model):
    """Return a tag model with the settings by which the changelog restores the earlier defaults."""
    given, described = model.given_priors(), model.describe()
    library, by_mle = given.get("library", {}), model.settings_for("mle")
    if "reporting_fleets" in library and "reporting" not in given:
        model = model.replace(priors={"reporting": library["reporting"]})
    unnamed = {name: 0 for name in NO_LOSSES if name not in library}
    unnamed |= {name: library[name] for name in library.get("wider", ())}
    unnamed |= NO_TROUBLES | ({"high_reward_reporting": 1} if described["rewards"] else {})
    if "movement_rate" in described:
        unnamed["movement_rate"] = {"median": 0.2, "log_sd": 1.5}
    priors = {name: prior for name, prior in unnamed.items() if name not in given}
    pooled = described["release_classes"] or described["size_classes"]
    return model.replace(**by_mle, release_classes=pooled, pool_growth=False, priors=priors)


def two_programmes(rng, fish):
    released = release_fish({"A": 2000, "B": 2001}, 2, fish, [36, 45, 50, 62], rng, tags=(1, 2))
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


def tuna(regions=False):
    rng = np.random.default_rng(1)
    table = two_programmes(rng, 500)
    if regions:
        home = rng.integers(2, size=len(table))
        away = np.where(rng.random(len(table)) < 0.25, 1 - home, home)
        names = np.array(["north", "south"])
        caught = np.where(table["recovered"], names[away], "")
        table = table.assign(region=names[home], recapture_region=caught)
    return tb.read_tags(table)


def anglers():
    tagged, caught = lake_fishery.simulate(
        1, years=4, fish=300, F_released_tagged=0.1, unknown_fates=0.1
    )
    return tb.read_tags(tagged.drop(columns="tag_type"), caught, study_end="2013-12-31")


def movers():
    return tb.read_tags(moving_fish.simulate(np.random.default_rng(1), fish=300, quarters=4))


def skipjack(data):
    return tb.read_tags(data / "skj-2022/skj.tag")


def real(kind, data):
    tags = skipjack(data).select(
        region=[6, 7], programme=["SSAP", "RTTP", "PTTP"], released_until=2017
    )
    return kind(tags.split(PTTP=2011), size_classes=[41, 51, 61, 71], priors="wcpo-skipjack")


def real_movement(data):
    pairs = "12 13 24 34 35 37 47 48 56 57 67 78"
    return tb.Movement(
        skipjack(data),
        size_classes=[41, 51, 61, 71],
        horizon=12,
        neighbours=[[int(a), int(b)] for a, b in pairs.split()],
        priors="wcpo-skipjack",
    )


def efforts():
    rows = [(r, y, 1 + 0.3 * k + 0.1 * y % 1) for k, r in enumerate(moving_fish.REGIONS)
            for y in range(2000, 2020)]  # fmt: skip
    return pd.DataFrame(rows, columns=["region", "year", "effort"])


SIMULATED = {
    "attrition": lambda: tb.Attrition(tuna(), **SIZES),
    "attrition, rich": lambda: tb.Attrition(tuna(), **SIZES, **RICH),
    "attrition by age": lambda: tb.Attrition(
        tuna(), age_classes=[1, 2], horizon=6, priors=TUNA | {"t0": -0.2}
    ),
    "attrition of anglers": lambda: tb.Attrition(anglers(), M="sex", reporting="fate + year"),
    "attrition of anglers, yearly": lambda: tb.Attrition(
        anglers(), M="sex + (1 | lake)", closed_months=[3, 4], **YEARLY
    ),
    "brownie": lambda: tb.Brownie(tuna(), **SIZES),
    "brownie, rich": lambda: tb.Brownie(tuna(), **SIZES, **RICH),
    "brownie of anglers": lambda: tb.Brownie(anglers(), M="sex", reporting="fate"),
    "movement": lambda: tb.Movement(movers(), horizon=8, priors={"reporting": REPORTING}),
    "movement by size": lambda: tb.Movement(tuna(regions=True), **SIZES),
    "movement, rich": lambda: tb.Movement(
        tuna(regions=True),
        M="size + region",
        F="region * fleet + size + season",
        movement_rate="route + season + size",
        mixing=2,
        **SIZES,
    ),
    "movement with effort": lambda: tb.Movement(
        movers(),
        F="region + offset(log(effort))",
        covariates=efforts(),
        neighbours={"middle": ["east", "west"]},
        horizon=8,
        priors={"reporting": dict(zip(moving_fish.REGIONS, (0.8, 0.5, 0.6), strict=True))},
    ),
}
REAL = {
    "attrition of skipjack": lambda data: real(tb.Attrition, data),
    "brownie of skipjack": lambda data: real(tb.Brownie, data),
    "movement of skipjack": real_movement,
}
#: Those of which a small fit is saved as well.
SAVED = {
    "attrition": "attrition",
    "anglers": "attrition of anglers",
    "brownie": "brownie",
    "movement": "movement by size",
}


def cohort_model():
    tags = cohort_study.simulate_study(1)[0]
    return tb.TagCohort(tags, priors=cohort_study.true_priors(), release_at="start")


def integrated_model():
    tables = assessment.simulate_assessment(assessment.SMALL, 1)[0]
    return tb.Integrated(tb.read_assessment(tables), **assessment.settings(assessment.SMALL))

"""The quantities that take priors, with their ranges and defaults."""

import math
from dataclasses import dataclass
from typing import Any

from tagbayes.components.priors.distributions import Range
from tagbayes.errors import InputError, located


@dataclass(frozen=True)
class Quantity:
    """A quantity that takes a prior.

    Attributes
    ----------
    meaning : str
        What it is, with its unit.
    range : {"proportion", "positive", "real"}
        The values that it can take.
    default : prior or None
        Its prior where none is named; None if the answer rests on it too much to have one.
    reason : str
        Why the default is what it is.
    held : bool
        Whether maximum likelihood holds it at its prior median.
    pools : bool
        Whether it is the sd of some effects, which maximum likelihood has no use for.
    by : tuple of str
        The dimensions along which its prior may differ.
    by_year : bool
        Whether it may also differ by year, in a model that follows the calendar.
    excluded : float or None
        An end of the range at which it cannot be fixed.
    """

    meaning: str
    range: Range
    default: Any = None
    reason: str = ""
    held: bool = False
    pools: bool = False
    by: tuple[str, ...] = ()
    excluded: float | None = None
    by_year: bool = False


def _wide(meaning: str, median: float, log_sd: float, reason: str, **more: Any) -> Quantity:
    return Quantity(meaning, "positive", {"median": median, "log_sd": log_sd}, reason, **more)


def _spread(meaning: str, median: float, reason: str = "our judgement") -> Quantity:
    return _wide(meaning, median, 0.5, reason, pools=True)


def _fixed_spread(meaning: str, sd: float, reason: str = "our judgement") -> Quantity:
    return Quantity(meaning, "positive", sd, reason, pools=True)


def _external(meaning: str, range: Range, **more: Any) -> Quantity:
    more.setdefault("by", ("programme", "tag_type"))
    return Quantity(meaning, range, held=True, **more)


def _structure(rate: str, programme_sd: float, varies: float) -> dict[str, Quantity]:
    log = f"log {rate}"

    def over_time(meaning: str, median: float) -> Quantity:
        if rate != "M":
            return _spread(meaning, median)
        # This must allow a steady M. Otherwise steady returns seem to ask for a small M, whose
        # changes would not show, and for large losses of tags in its place.
        return _wide(meaning, median / 2, 1.0, "our judgement", pools=True)

    return {
        f"{rate}_programme_sd": _spread(
            f"sd of {log} among programmes",
            programme_sd,
            f"our judgement: a programme's {rate} typically lies within a factor of "
            f"{math.exp(programme_sd):.1f} of the shared curve",
        ),
        f"{rate}_year_sd": over_time(f"sd of {log} among years", varies),
        f"{rate}_time_sd": over_time(f"sd of {log} among periods", varies),
        f"{rate}_fleet_sd": _spread(f"sd of {log} among fleets", varies),
        f"{rate}_group_sd": _spread(
            f"sd of {log} among the levels of any other pooled factor", varies
        ),
        f"{rate}_walk_sd": over_time(f"sd of a year's step in {log}", varies / 2),
        f"{rate}_smooth_sd": _spread(f"sd of smooth {log} about a straight line", 0.5),
        # These are fixed. Returns say little of them, and an estimate collapses toward 0.
        f"{rate}_curve_sd": _fixed_spread(
            f"sd of a curve of {log} about a power of length",
            0.5 if rate == "M" else 0.7,
            "our judgement, from the dips and rises of M in Hampton (2000)"
            if rate == "M"
            else "our judgement",
        ),
        f"{rate}_curve_group_sd": _fixed_spread(
            f"sd of a programme's or other level's curve of {log} about the shared one",
            0.2 if rate == "M" else 0.7,
        ),
        f"{rate}_curve_fleet_sd": _fixed_spread(f"the same for a fleet's curve of {log}", 1.5),
        f"{rate}_effect_sd": Quantity(
            f"sd of the effects on {log} of a second unpooled factor",
            "positive",
            1.0,
            "weak",
            pools=True,
        ),
        f"{rate}_slope": Quantity(
            f"change in {log} for one sd of a covariate", "real", {"mean": 0, "sd": 0.5}, "weak"
        ),
        f"{rate}_exponent": Quantity(
            f"power of length in curve() or lorenzen(size), for {rate}",
            "real",
            {"mean": -1, "sd": 0.5} if rate == "M" else {"mean": 0, "sd": 2},
            "Lorenzen's M is proportional to 1 / length; the width is our judgement"
            if rate == "M"
            else "weak",
        ),
    }


def _logistic(name: str) -> dict[str, Quantity]:
    logit = f"logit {name}"
    return {
        f"{name}_slope": Quantity(
            f"change in {logit} for one sd of a covariate", "real", {"mean": 0, "sd": 1}, "weak"
        ),
        f"{name}_effect_sd": Quantity(
            f"sd of a factor's effects on {logit}", "positive", 1.5, "weak", pools=True
        ),
        f"{name}_group_sd": _wide(
            f"sd of {logit} among ports, vessels or other pooled levels",
            0.5,
            0.75,
            "weak",
            pools=True,
        ),
    }


def _penalty(meaning: str, sd: float, reason: str, **more: Any) -> Quantity:
    return Quantity(meaning, "positive", sd, reason, **more)


_PAPER = "Hampton and Fournier (2001)"
_OF_FLEETS: dict[str, Any] = {"by": ("fleet",), "excluded": 0}
_ASSESSMENT = {
    "L1": Quantity("mean length of the first age class, cm", "positive", excluded=0),
    "LA": Quantity("mean length of the last age class, cm", "positive", excluded=0),
    "length_sd": Quantity("sd of length at age, midway from L1 to LA, cm", "positive", excluded=0),
    "length_sd_trend": Quantity("log change in that sd from there to LA", "real"),
    "young_growth_sd": _penalty("sd of log growth about the curve at free ages", 0.5, "weak"),
    "M_age_sd": _penalty("scale of log M's smooth departures among ages", 0.2236, _PAPER),
    "initial_survival_sd": _penalty(
        "sd of the starting survival a period, about that of the first years",
        0.22,
        "MULTIFAN-CL's usual penalty",
        excluded=0,
    ),
    "steepness": Quantity("recruitment at a fifth of unfished spawners, as a share", "proportion"),
    "recruitment_sd": _penalty("sd of log recruitment among periods", 0.6, _PAPER),
    "regional_recruitment_sd": _penalty(
        "sd of a region's log share of it", 0.7, "our judgement; the paper has 2.2"
    ),
    "stock_recruitment_sd": _penalty(
        "sd of log recruitment about its curve", 0.71, _PAPER, excluded=0
    ),
    "movement_rate": Quantity(
        "rate of movement to a neighbour, per year; in the integrated model, at middle age",
        "positive",
        {"distribution": "half-normal", "sigma": 1.265},
        _PAPER,
        by=("programme", "route", "season", "size", "age"),
    ),
    "movement_slope": Quantity(
        "its log change to the last age", "real", {"mean": 0, "sd": 0.316}, _PAPER
    ),
    "selectivity_sd": _penalty(
        "sd of log selectivity's change over all lengths", 6, "weak", excluded=0
    ),
    "catch_sd": _penalty("sd of log catch", 0.07, _PAPER, **_OF_FLEETS),
    "effort_sd": _penalty(
        "sd of an effort deviation at mean effort", 0.22, f"{_PAPER}, for purse seine", **_OF_FLEETS
    ),
    "index_sd": _penalty("sd of a log index", 0.3, "our judgement", **_OF_FLEETS),
    "catchability_walk_sd": _penalty(
        "sd of a step in log catchability", 0.1, f"{_PAPER}, for purse seine", by=("fleet",)
    ),
    "catchability_season_sd": _penalty("sd of the amplitude of its seasonal cycle", 2.2, _PAPER),
    "catchability_trend_sd": _penalty(
        "sd of the yearly trend in log catchability", 0.1, "our judgement"
    ),
    "length_precision": _wide(
        "Dirichlet concentration for each fish measured", 0.1, 1.5, "weak", excluded=0
    ),
    "size_concentration": _wide(
        "Dirichlet concentration of a sample of mean size", 30, 1.5, "weak", excluded=0
    ),
    "size_power": Quantity(
        "power of a sample's size in that concentration", "real", {"mean": 0.5, "sd": 0.5}, "weak"
    ),
}
_RATE_BY = ("programme", "fleet", "season", "size", "age")
_OF_FISHING: dict[str, Any] = {"by": _RATE_BY, "excluded": 0}
_LET_GO = {"F_released": "without the tag", "F_released_tagged": "with the tag on"}
_NO_LOSS: dict[str, Any] = {"default": 0, "reason": "not named, so taken to be 0"}

QUANTITIES: dict[str, Quantity] = {
    "reporting": _external(
        "share of recaptured tags that are reported",
        "proportion",
        by=("programme", "fleet", "tag_type", "fate"),
        by_year=True,
        excluded=0,
    ),
    # Fixed, since returns could inform it only by mistaking a change in M for one in reporting.
    "reporting_programme_sd": Quantity(
        "sd of logit reporting among programmes",
        "positive",
        0.27,
        "the spread of the four informative reporting priors in the 2023 western Pacific bigeye "
        "assessment; its use for programmes is our judgement",
        pools=True,
    ),
    "initial_shedding": _external(
        "share of tags shed at once", "proportion", excluded=1, **_NO_LOSS
    ),
    "tagging_mortality": _external(
        "share of fish killed by tagging",
        "proportion",
        by=("programme", "tag_type", "size", "length"),
        excluded=1,
        **_NO_LOSS,
    ),
    "small_fish_mortality": _external(
        "further share of the smallest fish killed by tagging",
        "proportion",
        by=("programme",),
        excluded=1,
        **_NO_LOSS,
    ),
    "small_fish_sd": _fixed_spread(
        "sd of the log returns of the smallest fish, beyond what that and M explain",
        0.3,
        "our judgement: those deaths need not fall in a line, and small fish may grow or stray "
        "otherwise than the model has it",
    ),
    "small_fish_programme_sd": _fixed_spread("sd of the log of that hazard among programmes", 0.5),
    "catchability_cv": _external(
        "CV among fish of how easily they are caught",
        "positive",
        by=("programme",),
        default=0,
        reason="not named, so all are caught alike",
    ),
    "catchability_programme_sd": _fixed_spread("sd of the log of that CV among programmes", 0.3),
    "F_drift_sd": _fixed_spread("sd of a year's step in log F, in drift(year)", 0.2),
    "shedding_rate": _external("continuous shedding of one tag, per year", "positive", **_NO_LOSS),
    "Linf": _external("mean asymptotic length, cm", "positive", excluded=0),
    "K": _external("growth coefficient, per year", "positive", excluded=0),
    "growth_shape": _external("shape of Richards growth: 1 is von Bertalanffy, 0 Gompertz", "real"),
    "K1": _external("K in the first of two stanzas of growth, per year", "positive", excluded=0),
    "K2": _external("K in the second stanza, per year", "positive", excluded=0),
    "stanza_length": _external("length midway between the stanzas, cm", "positive", excluded=0),
    "stanza_width": _external("half-width of the change of stanza, cm", "positive", excluded=0),
    "Linf_sd": _external(
        "sd of Linf among fish, cm", "positive", default=0, reason="not named, so all grow alike"
    ),
    "t0": _external("age at length zero (Gompertz, Richards: of fastest growth), years", "real"),
    "M": _wide("natural mortality, per year", 0.5, 1.5, "weak", by=_RATE_BY),
    "M_average": Quantity("mean M over a range of sizes or ages, per year", "positive", excluded=0),
    "F": _wide(
        "fishing mortality of all fleets together, per year", 0.3, 1.5, "weak", **_OF_FISHING
    ),
    **{
        name: _wide(f"rate of capture and release {how}, per year", 0.2, 1.5, "weak", **_OF_FISHING)
        for name, how in _LET_GO.items()
    },
    "release_mortality": _external(
        "share of the fish let go that die of it",
        "proportion",
        default={"mean": 0.15, "sd": 0.12},
        reason="weak; it differs widely among species and seasons",
        by=(),
    ),
    "standing_stock": Quantity(
        "mean standing stock in from_catch(), tonnes", "positive", by=_RATE_BY, excluded=0
    ),
    "overdispersion": _wide("a: a cell's variance is (1 + a) times its mean", 1, 1.5, "weak"),
    "event_sd": _wide("b: the CV among events of their return rates", 0.3, 1, "weak"),
    "event_period_sd": _wide(
        "c: the CV of an event's returns from period to period", 0.3, 1, "weak"
    ),
    "composition_sd": _wide(
        "d: the noise in a large catch's split among release classes and fleets", 0.1, 1, "weak"
    ),
    "mixing_excess": _wide(
        "A: a typical event's F at release is 1 + A times that of mixed fish",
        1,
        1.5,
        "weak",
        by=("programme",),
    ),
    "mixing_time": _wide(
        "tau: the time constant with which that excess fades, years",
        0.25,
        0.5,
        "our judgement: from about one month to eight",
        excluded=0,
        by=("programme",),
    ),
    "mixing_programme_sd": Quantity(
        "sd of log A and of log tau among programmes", "positive", 0, "alike", pools=True
    ),
    "mixing_excess_sd": _wide("sd of the log of that excess among events", 0.7, 0.5, "weak"),
    **_structure("M", programme_sd=0.2, varies=0.2),
    # Sharp differences in selectivity among programmes would otherwise pass for differences in M.
    "F_curve_ripple_sd": _fixed_spread(
        "sd of the short waves by which a programme's curve of log F departs as well", 0.3
    ),
    **_structure("F", programme_sd=0.7, varies=0.5),
    **_structure("F_released", programme_sd=0.7, varies=0.5),
    **_structure("F_released_tagged", programme_sd=0.7, varies=0.5),
    **_structure("movement_rate", programme_sd=0.5, varies=0.5),
    "movement_rate_group_sd": _spread("sd of log movement_rate among routes or seasons", 1),
    "M_0": _wide("the broken stick's M at age 0, per year", 2, 1.25, "weak"),
    "M_c": Quantity("its M from age_c to age_maturing, per year; by default as M", "positive"),
    "M_adult": Quantity(
        "its M from age_mature, per year; by default as M", "positive", by=("sex",)
    ),
    "age_c": Quantity("the age by which M has fallen to M_c, years", "positive", excluded=0),
    "age_maturing": Quantity("the age at which M starts toward M_adult, years", "positive"),
    "age_mature": Quantity("the age at which M reaches M_adult, years", "positive", excluded=0),
    "initial_sex_ratio": Quantity(
        "share female at age 0", "proportion", {"mean": 0.5, "sd": 0.05}, "weak", excluded=0
    ),
    "terminal_exploitation": _external(
        "share of a cohort caught in the period of its last return",
        "proportion",
        default=1,
        reason="the assumption of cohort analysis",
        excluded=0,
        by=(),
    ),
    "terminal_F": _wide(
        "F of all fleets on a cohort's last fish, per year", 0.3, 1.5, "weak, as for any F"
    ),
    "release_sd": _wide(
        "sd of a cohort's predicted releases, over their square root",
        2,
        1.25,
        "weak",
        by=("tag_type",),
        excluded=0,
    ),
    "cohort_overdispersion": _wide(
        "a: a cohort's variance is (1 + a) times that from the luck of its returns",
        1,
        1.5,
        "weak",
        by=("tag_type",),
    ),
    "M_estimate_sd": _wide("sd of earlier estimates of M, beyond their own", 0.3, 1, "weak"),
    "Z": _wide("total mortality in a catch curve, per year", 0.7, 1.5, "weak", excluded=0),
    "Z_curve_sd": _spread("sd of log Z among catch curves about its line on effort", 0.1),
    "catch_level": _wide("a curve's expected catch over that seen", 1, 1, "weak", excluded=0),
    "log_catch_sd": _wide("sd of log catch at age about its line", 0.4, 1, "weak", excluded=0),
    **_ASSESSMENT,
    "measurement_sd": _wide("sd of the error in a length increment, cm", 1.5, 1.25, "weak"),
    "recapture_bias": Quantity("mean error in recapture length, cm", "real", **_NO_LOSS),
    "outlier_share": Quantity(
        "share of increments that are mistakes",
        "proportion",
        {"distribution": "beta", "alpha": 1, "beta": 9},
        "weak",
        excluded=1,
    ),
    "otolith_sd": _wide("sd of length at age beyond that from Linf_sd, cm", 3, 1.25, "weak"),
    **_logistic("reporting"),
    **{
        f"reporting_{group}_sd": _spread(f"sd of logit reporting {among}", median)
        for group, among, median in (
            ("year", "among years", 0.3),
            ("time", "among periods", 0.3),
            ("fleet", "among fleets", 0.7),
            ("walk", "in a year's step", 0.2),
            ("smooth", "about a straight line", 0.3),
        )
    },
    "reward_step_sd": Quantity(
        "sd of the log of each rise in reporting from one reward to the next",
        "positive",
        1.0,
        "weak",
        pools=True,
    ),
    "recapture_rate": Quantity(
        "share of tagged fish recaptured, with high-reward tags",
        "proportion",
        {"lower": 0, "upper": 1},
        "weak",
        excluded=0,
    ),
    **_logistic("recapture_rate"),
    "high_reward_reporting": _external(
        "share of high-reward tags reported",
        "proportion",
        default=1,
        reason="the assumption of the method",
        excluded=0,
        by=(),
    ),
}

#: The priors that each kind of fit supplies, which it does when given under its kind's name.
SUPPLIED = {
    "growth": [
        "Linf",
        "K",
        "growth_shape",
        "K1",
        "K2",
        "stanza_length",
        "stanza_width",
        "Linf_sd",
        "t0",
    ],
    "shedding": ["initial_shedding", "shedding_rate"],
    "seeding": ["reporting"],
}
_OURS = frozenset(QUANTITIES)


def add_growth_parameter(name: str, prior: Any, curve: str, shared: bool) -> None:
    """Let a parameter of a growth curve take priors. It may be `shared` with another curve."""
    given = dict(prior) if isinstance(prior, dict) else {"value": prior}
    signed = any(given.get(key, 1) <= 0 for key in ("value", "mean", "median"))
    guess = "real" if signed or given.get("lower", 0) < 0 else "positive"
    if given.get("distribution") == "beta":
        guess = "proportion"
    known = QUANTITIES[name].range if name in _OURS or shared else None
    span = given.pop("range", known or guess)
    with located(f"The growth curve {curve}, priors.{name}"):
        if (name in QUANTITIES and name not in SUPPLIED["growth"]) or span != (known or span):
            raise InputError("that name has another meaning or range already. Rename it.")
        if span not in ("real", "positive", "proportion"):
            raise InputError(f'range = {span!r}: give "real", "positive" or "proportion".')
    if name not in _OURS:
        QUANTITIES[name] = _external(f"a parameter of {curve} growth", span)
        SUPPLIED["growth"] += [name] * (name not in SUPPLIED["growth"])

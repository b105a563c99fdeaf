"""The attrition log-likelihood, written plainly from the equations. It uses nothing from tagbayes.

Every batch of like fish is integrated on its own, by quadrature, with no collapsing.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import exp, inf, lgamma, log

import numpy as np
import pandas as pd
from scipy import optimize

POINTS, WEIGHTS = np.polynomial.legendre.leggauss(12)


@dataclass
class Truth:
    """Settings and values. M(programme, class, period) and F(..., fleet) are rates per year."""

    M: object
    F: object
    reporting: object  # (programme, fleet) -> rate
    study_end: str
    edges: tuple = ()
    ages: bool = False
    release_edges: tuple = ()
    Linf: float = 80.0
    K: float = 0.8
    t0: float = 0.0
    Linf_sd: float = 0.0
    nodes: int = 4
    initial_shedding: float = 0.0
    tagging_mortality: float = 0.0
    shedding_rate: float = 0.0
    months: int = 3
    mixing: int = 1
    horizon: int = 6
    release_at: str = "middle"
    clock: str = "liberty"
    size_at: str = "continuous"
    mixing_by: str = "event"
    score_mixing: bool = False
    fleets: tuple = ("",)
    likelihood: str = "event"
    a: float = 1.5
    b: float = 0.4
    c: float = 0.3
    fade: tuple = ()  # A, tau, the log sd of A among events, and d
    selectivity: object = None  # class -> the relative F of mixing
    survives: object = None  # release length -> survival of tagging


@dataclass
class Batch:
    programme: str
    length: float
    tags: int
    time: float  # of release, in calendar years
    bounds: list  # of its observed periods, in years since release
    fish: float = 0.0
    returns: dict = field(default_factory=lambda: defaultdict(float))
    chance: dict = field(default_factory=dict)
    mixing_F: list = field(default_factory=list)
    met: dict = field(default_factory=dict)  # period -> its catch and years alive, without F'


def excess(bounds, j, t):
    """Return the mean of A exp(-time / tau) over the whole of a period."""
    if not t.fade:
        return 0.0
    (A, tau), years = t.fade[:2], t.months / 12 if j else bounds[1]
    return A * tau / years * (exp(-bounds[j] / tau) - exp(-(bounds[j] + years) / tau))


def calendar_time(day, part):
    return day.year + (day.month - 1 + (day.day - 1 + part) / day.days_in_month) / 12


def period_of(day, t):
    return (day.year * 12 + day.month - 1) // t.months


def sort_fish(table, t):
    """Return {event: batches} and {event: usable share}. Dates are days or months, as text."""
    events, seen, dated = defaultdict(dict), defaultdict(float), defaultdict(float)
    end, dt = pd.Timestamp(t.study_end), t.months / 12
    for row in table.itertuples():
        day, exact = pd.Timestamp(row.release_date), len(row.release_date) == 10
        time = calendar_time(day, 0.5 if exact else 0)
        time += 1 / 24 if not exact and t.release_at == "middle" else 0
        own_clock = exact and t.clock == "liberty"
        first = dt if own_clock else (period_of(day, t) + 1) * dt - time
        watched = ((end - day).days + 0.5) / 365.25 if own_clock else calendar_time(end, 1) - time
        ends = [first + j * dt for j in range(t.horizon) if first + (j - 1) * dt < watched - 1e-9]
        bounds = [0.0, *(min(e, watched) for e in ends)]
        if len(ends) <= t.mixing:
            continue
        event = (row.programme, period_of(day, t))
        key = (row.release_date, row.release_length, row.tags)
        new = Batch(row.programme, row.release_length, row.tags, time, bounds)
        batch = events[event].setdefault(key, new)
        batch.fish += 1
        seen[event] += row.recovered
        if row.recapture_date:
            dated[event] += 1
            back = pd.Timestamp(row.recapture_date)
            lag = period_of(back, t) - period_of(day, t)
            lag = int((back - day).days / 365.25 / dt) if own_clock else lag
            if lag < t.horizon and back <= end:
                batch.returns[lag, row.fleet if t.fleets != ("",) else ""] += 1
    usable = {event: dated[event] / seen[event] for event in events}
    return {event: list(batches.values()) for event, batches in events.items()}, usable


def retained(batch, time, t):
    one = (1 - t.initial_shedding) * np.exp(-t.shedding_rate * time)
    alive = t.survives(batch.length) if t.survives else 1 - t.tagging_mortality
    return alive * (1 - (1 - one) ** batch.tags)


def crossings(batch, Linf, t):
    """Return the time at which the fish enters each class after the first."""
    if t.ages:
        age = t.t0 - log(1 - batch.length / Linf) / t.K if batch.length < Linf else inf
        return [edge - age for edge in t.edges]
    room = Linf - batch.length
    return [
        -1 if batch.length >= b else inf if b >= Linf else log(room / (Linf - b)) / t.K
        for b in t.edges
    ]


def catches(batch, t, periods):
    """Return the chance of capture with a tag, by (period, fleet); the fleet is None in mixing.

    Also return the years alive and tagged, by (period, "years", class).
    """
    z, w = np.polynomial.hermite_e.hermegauss(t.nodes if t.Linf_sd else 1)
    caught, dt = defaultdict(float), t.months / 12
    turns = [(k + 1) * dt - batch.time % dt for k in range(t.horizon + 1)]
    last_period = period_of(pd.Timestamp(t.study_end), t)
    for Linf, weight in zip(t.Linf + t.Linf_sd * z, w / w.sum(), strict=True):
        enters, alive = crossings(batch, Linf, t), 1.0
        for j, (begin, end) in list(enumerate(pairwise(batch.bounds)))[:periods]:
            cuts = sorted({begin, end, *(c for c in enters + turns if begin < c < end)})
            for low, high in pairwise(cuts):
                whole_end = end if j == 0 else begin + dt
                at = {"continuous": (low + high) / 2, "middle": (begin + whole_end) / 2}
                size = sum(enter <= at.get(t.size_at, whole_end) for enter in enters)
                when = min(int((batch.time + (low + high) / 2) / dt), last_period)
                if j < t.mixing:
                    fishing = {None: batch.mixing_F[j]}
                else:
                    raised = 1 + excess(batch.bounds, j, t)
                    fishing = {f: raised * t.F(batch.programme, size, when, f) for f in t.fleets}
                Z = t.M(batch.programme, size, when) + sum(fishing.values())
                times = low + (high - low) * (POINTS + 1) / 2
                tagged = alive * np.exp(-Z * (times - low)) * retained(batch, times, t)
                for fleet, F in fishing.items():
                    caught[j, fleet] += weight * F * (high - low) / 2 * (WEIGHTS @ tagged)
                caught[j, "years", size] += weight * (high - low) / 2 * (WEIGHTS @ tagged)
                alive *= exp(-Z * (high - low))
    return caught


def selected(batch, j, t):
    """Return a batch's mean selectivity in a mixing period, were it unfished."""
    if not t.selectivity:
        return 1.0
    years = catches(replace(batch, mixing_F=[0.0] * t.mixing), t, j + 1)
    classes = range(len(t.edges) + 1)
    return np.average(
        [*map(t.selectivity, classes)], weights=[years[j, "years", s] for s in classes]
    )


def solve_mixing(batches, usable, t):
    """Give the batches one F' a mixing period, and fill in their chances of being reported."""
    shares = []
    for j in range(t.mixing):
        implied = {
            f: sum(b.returns[j, f] / usable / t.reporting(b.programme, f) for b in batches)
            for f in t.fleets
        }
        target = sum(implied.values())

        exposures = [selected(b, j, t) for b in batches]

        def surplus(rate, j=j, target=target, exposures=exposures):
            for b, exposure in zip(batches, exposures, strict=True):
                b.mixing_F[j:] = [rate * exposure]
            return sum(b.fish * catches(b, t, j + 1)[j, None] for b in batches) - target

        surplus(optimize.brentq(surplus, 0, 40, xtol=1e-12) if target else 0.0)
        shares.append({f: implied[f] / target if target else 0.0 for f in t.fleets})
    for b in batches:
        caught, unfished = catches(b, t, t.horizon), replace(b, mixing_F=[0.0] * t.mixing)
        for (j, what, *_), value in catches(unfished, t, t.horizon).items() if t.fade else ():
            b.met.setdefault(j, np.zeros(2))[int(what == "years")] += value
        for j in range(len(b.bounds) - 1):
            for f in t.fleets:
                chance = caught[j, None] * shares[j][f] if j < t.mixing else caught[j, f]
                b.chance[j, f] = chance * usable * t.reporting(b.programme, f)


def negative_binomial(y, mean, variance):
    size = mean**2 / (variance - mean)
    p = size / (size + mean)
    return lgamma(y + size) - lgamma(size) - lgamma(y + 1) + size * log(p) + y * log(1 - p)


def split(cells, excess):
    """Return the Dirichlet-multinomial log-probability of (count, mean) pairs, given their sum."""
    Y, T = map(sum, zip(*cells, strict=True))
    parts = (lgamma(y + mu / excess) - lgamma(mu / excess) - lgamma(y + 1) for y, mu in cells)
    return lgamma(Y + 1) + lgamma(T / excess) - lgamma(Y + T / excess) + sum(parts)


def score_event(batches, t):
    first = 0 if t.score_mixing else t.mixing
    multinomial, expected, counts = 0.0, defaultdict(float), defaultdict(float)
    for b in batches:
        fish = b.fish - sum(n for (j, _), n in b.returns.items() if j < first)
        unseen = 1 - sum(p for (j, _), p in b.chance.items() if j < first)
        later = {cell: p / unseen for cell, p in b.chance.items() if cell[0] >= first}
        for cell, p in later.items():
            multinomial += b.returns[cell] * log(p) if b.returns[cell] else 0
            pooled = (sum(b.length >= e for e in t.release_edges or t.edges), *cell)
            expected[pooled] += fish * p
            counts[pooled] += b.returns[cell]
        never = fish - sum(b.returns[cell] for cell in later)
        multinomial += never * log(1 - sum(later.values()))
    cells = [(counts[cell], mu) for cell, mu in expected.items() if mu > 0]
    if t.likelihood == "multinomial":
        return multinomial
    if t.likelihood == "negative-binomial":
        return sum(negative_binomial(y, mu, (1 + t.a) * mu) for y, mu in cells)
    Y, T = map(sum, zip(*cells, strict=True))
    if not t.c:
        return negative_binomial(Y, T, T * (1 + t.a) + (t.b * T) ** 2) + split(cells, t.a)
    by_period = defaultdict(list)
    for cell, mu in sorted(expected.items(), key=lambda item: item[0][1]):
        by_period[cell[1]] += [(counts[cell], mu)] * int(mu > 0)
    by_period = {j: own for j, own in by_period.items() if own}
    totals = np.array([np.sum(own, axis=0) for own in by_period.values()])
    if not t.fade:
        return score_totals(totals, t) + sum(split(own, t.a) for own in by_period.values())

    opening = np.average([b.bounds[1] for b in batches], weights=[b.fish for b in batches])
    bounds = [0, *(opening + np.arange(t.horizon) * t.months / 12)]
    extra = np.array([excess(bounds, j, t) for j in by_period])
    z, w = np.polynomial.hermite_e.hermegauss(5)
    met = np.array([sum(b.fish * b.met[j] for b in batches if j in b.met) for j in by_period])
    mixed = met[:, 0] / met[:, 1] / (1 + extra) * np.diff(bounds)[list(by_period)]

    def harvest(size):
        return -np.diff(np.exp(-np.cumsum(mixed * (1 + size * extra))), prepend=1)

    chance = 0.0
    for size, weight in zip(np.exp(t.fade[2] * z), w / w.sum(), strict=True):
        means = totals[:, 1] * harvest(size) / harvest(1)
        chance += weight * exp(score_totals(zip(totals[:, 0], means, strict=True), t))
    return log(chance) + sum(
        split(own, mu * (t.a / y + t.fade[3] ** 2))
        for own, (y, mu) in zip(by_period.values(), totals, strict=True)
        if y
    )


def score_totals(totals, t):
    score, shape, rate = 0.0, 1 / t.b**2, 1 / t.b**2  # of the event's gamma-distributed effect
    for y, mu in totals:
        mean, doubt = mu * shape / rate, mu**2 * shape / rate**2
        variance = mean * (1 + t.a) + t.c**2 * (mean**2 + doubt) + doubt
        score += negative_binomial(y, mean, variance)
        weight = 1 / (1 + t.a + t.c**2 * mean)
        shape, rate = shape + weight * y, rate + weight * mu
    return score


def log_likelihood(table, t):
    events, usable = sort_fish(table, t)
    for event, batches in events.items():
        units = defaultdict(list)
        for b in batches:
            size = sum(b.length >= edge for edge in t.release_edges)
            units[{"event": 0, "class": size, "group": (b.length, b.tags)}[t.mixing_by]].append(b)
        for unit in units.values():
            solve_mixing(unit, usable[event], t)
    return sum(score_event(batches, t) for batches in events.values())

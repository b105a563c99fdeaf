"""The Brownie log-likelihood, written plainly from the equations. It uses nothing from tagbayes.

Each cohort's lengths are carried from period to period by a matrix found by quadrature.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from math import exp, inf, log, sqrt, tanh

import numpy as np
from scipy import integrate, optimize, stats

from independent.transcription import excess, score_event, sort_fish


@dataclass
class Grid:
    nodes: np.ndarray
    published: bool = False
    sd_of_length: object = None  # length -> sd; by default from Linf_sd


def matrix(years, t, grid):
    kept, nodes, rows = exp(-t.K * years), grid.nodes, []
    default = t.Linf_sd * (1 if grid.published else sqrt(tanh(t.K / 2)))
    sd = grid.sd_of_length or (lambda _: default)
    for length in nodes:
        if grid.published:
            grown = t.Linf - (t.Linf - length) * kept
            limits = [-inf, *np.subtract(t.edges, 0.5), inf]
            spread = sd(grown) * sqrt(years * 12 / t.months) + 1e-6
            rows.append(np.diff(stats.norm.cdf(limits, grown, spread)))
            continue
        mean = np.logaddexp(0, t.Linf - length) * (1 - kept)
        variance = sd(length + mean) ** 2 - kept**2 * sd(length) ** 2
        log_variance = log(1.01 + variance / (mean**2 + variance / 4))
        row = np.zeros(len(nodes))

        def grown(z, length=length, mean=mean, v=log_variance):
            return length + mean * exp(z * sqrt(v) - v / 2)

        def score(to, length=length, mean=mean, v=log_variance):
            return (log((to - length) / mean) + v / 2) / sqrt(v) if to > length else -40

        for j, (low, high) in enumerate(pairwise(nodes)):
            ends = np.clip([score(low), score(high)], -10, 10)
            upper = integrate.quad(lambda z, a=low, f=grown: (f(z) - a) * exp(-z * z / 2), *ends)[0]
            upper /= (high - low) * sqrt(2 * np.pi)
            row[j : j + 2] += np.diff(stats.norm.cdf(ends))[0] - upper, upper
        row[-1] += stats.norm.sf(score(nodes[-1]))
        rows.append(row)
    return np.array(rows)


def one_step(length, years, hazard, F, t):
    """Return survival, and catch by fleet, along the mean curve from one node."""
    enters = [
        0 if length >= b else inf if b >= t.Linf else log((t.Linf - length) / (t.Linf - b)) / t.K
        for b in t.edges
    ]
    alive, caught = 1.0, defaultdict(float)
    for low, high in pairwise(sorted({0, years, *(e for e in enters if e < years)})):
        at = {"continuous": (low + high) / 2, "start": 0, "middle": years / 2, "end": years}
        size = sum(enter <= at[t.size_at] for enter in enters)
        Z = hazard(size) + sum(F(size).values())
        for fleet, rate in {**F(size), "years": 1.0}.items():
            caught[fleet] += alive * rate / Z * (1 - exp(-Z * (high - low)))
        alive *= exp(-Z * (high - low))
    return alive, caught


def follow(cohort, lengths, t, grid, matrices, opening):
    """Return the chance of being alive and tagged, and of capture, were mixing unfished.

    `opening` is the mean length of its event's first period.
    """
    start = np.zeros(len(grid.nodes))
    for length, fish in lengths:
        if grid.published:
            start[sum(length >= edge for edge in t.edges)] += fish
        else:
            start += fish * np.array([np.interp(length, grid.nodes, e) for e in np.eye(len(start))])
    one = 1 - t.initial_shedding
    terms = [(1, one)] if cohort.tags == 1 else [(1, 2 * one), (2, -(one**2))]
    survives = t.survives(grid.nodes) if t.survives else 1 - t.tagging_mortality
    bounds = [0, *(opening + np.arange(t.horizon) * t.months / 12)]
    alive, caught = np.zeros(len(cohort.bounds)), defaultdict(float)
    for tags, weight in terms:
        state = start / cohort.fish * weight * survives
        alive[0] += state.sum()
        for j, years in enumerate(np.diff(cohort.bounds).round(8)):
            when = int(cohort.time * 12 / t.months + 1e-9) + j

            def hazard(size, when=when, tags=tags):
                return t.M(cohort.programme, size, when) + tags * t.shedding_rate

            def F(size, when=when, j=j):
                if j < t.mixing:  # a trace of fishing, whose catch measures the mean selectivity
                    return {None: 1e-30 * t.selectivity(size)} if t.selectivity else {}
                raised = 1 + excess(bounds, j, t)
                return {f: raised * t.F(cohort.programme, size, when, f) for f in t.fleets}

            for g, length in enumerate(grid.nodes):
                survival, catch = one_step(length, years, hazard, F, t)
                for fleet, chance in catch.items():
                    caught[j, fleet] += state[g] * chance
                state[g] *= survival
            if years not in matrices:
                matrices[years] = matrix(years, t, grid)
            state = state @ matrices[years]
            alive[j + 1] += state.sum()
    return alive, caught


def solve_mixing(unit, usable, t):
    """Fill in the chances of being reported, for (cohort, alive, caught) that share an F'."""
    escaped = np.ones(len(unit))
    for c, _, caught in unit:
        for j in range(len(c.bounds) - 1):
            c.met[j] = np.array(
                [sum(caught.get((j, f), 0) for f in t.fleets), caught.pop((j, "years"))]
            )
    for j in range(t.mixing):
        implied = {
            f: sum(c.returns[j, f] / usable / t.reporting(c.programme, f) for c, _, _ in unit)
            for f in t.fleets
        }
        target = sum(implied.values())
        fish, years, at_risk, z = np.array(
            [
                (c.fish, c.bounds[j + 1] - c.bounds[j], a[j], log(a[j] / a[j + 1]))
                for c, a, _ in unit
            ]
        ).T

        if t.selectivity:
            traces = np.array([1e30 * caught.pop((j, None)) for _, _, caught in unit])
            years = traces / (at_risk * (1 - np.exp(-z)) / z)  # of exposure

        def catch(F, years=years, at_risk=at_risk * escaped, z=z):
            return at_risk * F * years / (F * years + z) * (1 - np.exp(-F * years - z))

        def surplus(F, fish=fish, target=target):
            return fish @ catch(F) - target

        F = optimize.brentq(surplus, 0, 60, xtol=1e-12) if target else 0.0
        for (c, _, _), chance in zip(unit, catch(F), strict=True):
            for f in t.fleets:
                share = implied[f] / target if target else 0.0
                c.chance[j, f] = chance * share * usable * t.reporting(c.programme, f)
        escaped = escaped * np.exp(-F * years)
    for (c, _, caught), share in zip(unit, escaped, strict=True):
        for (j, f), chance in caught.items():
            c.chance[j, f] = share * chance * usable * t.reporting(c.programme, f)


def log_likelihood(table, t, grid):
    (events, usable), matrices, total = sort_fish(table, t), {}, 0.0
    for event, batches in events.items():
        alike, units = defaultdict(list), defaultdict(list)
        opening = np.average([b.bounds[1] for b in batches], weights=[b.fish for b in batches])
        for b in batches:
            size = sum(b.length >= edge for edge in t.release_edges)
            alike[size, b.time, b.tags, b.length * (t.likelihood == "multinomial")].append(b)
        for (size, *_), own in alike.items():
            cohort = replace(own[0], fish=sum(b.fish for b in own), returns=defaultdict(float))
            for b in own:
                for cell, count in b.returns.items():
                    cohort.returns[cell] += count
            fates = follow(cohort, [(b.length, b.fish) for b in own], t, grid, matrices, opening)
            units[size * (t.mixing_by == "class")].append((cohort, *fates))
        for unit in units.values():
            solve_mixing(unit, usable[event], t)
        total += score_event([cohort for unit in units.values() for cohort, _, _ in unit], t)
    return total

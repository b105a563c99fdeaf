"""The F that reproduces each unit's returns in each mixing period.

Some units have no solution, as their returns imply more fish than were alive. So past the point
where F x span = `GUARD_FROM`, a cubic term is added to the catch. The equation then always has
one root, with smooth derivatives, and is exact below that point.
"""

import math

from numba import uint64

from tagbayes.components.kernels.compiled import Floats, inner_loop
from tagbayes.components.kernels.layout import Knots, Mixing, Rates, Sizes, Units

#: Fishing alone would take 95% of the tagged fish in one period.
GUARD_FROM = 3.0
GUARD_STRENGTH = 1.0


@inner_loop
def _guard(rate: float, span: float, fish: float) -> tuple[float, float]:
    over = max(rate * span - GUARD_FROM, 0.0)
    return GUARD_STRENGTH * fish * over**3, 3.0 * GUARD_STRENGTH * fish * span * over**2


@inner_loop
def solve(n: Sizes, units: Units, x: Rates, knots: Knots, mix: Mixing) -> None:
    """Fill in `mix`, by Newton's method inside a bracket."""
    for k in range(len(mix.target)):
        mix.target[k] = 0.0
    for unit in range(len(units.unit_members) - 1):
        members = range(units.unit_members[unit], units.unit_members[unit + 1])
        for r in range(units.unit_early[unit], units.unit_early[unit + 1]):
            fleet, solved = units.early_fleet[r], unit * n.mixing + units.early_period[r]
            reporting = x.reporting[units.early_kind[r] * n.fleets + fleet]
            mix.target[solved * n.fleets + fleet] += units.early_count[r] / reporting
        fish = 0.0
        for member in members:
            mix.unfished[member * (n.mixing + 1)] = 1.0
            fish += units.member_fish[member]

        for period in range(n.mixing):
            solved = unit * n.mixing + period
            span, target = units.unit_span[solved], total_target(n, mix, solved)
            rate, step, low = 0.0, 0.0, 0.0
            high = (GUARD_FROM + (target / (GUARD_STRENGTH * fish)) ** (1 / 3)) / span
            for _ in range(100):
                catch, slope = _guard(rate, span, fish)
                for member in members:
                    k = member * n.mixing + period
                    mix.catch[k], mix.slope[k] = _catch(
                        n, units, knots, units.member_path[member], period, rate
                    )
                    at_risk = units.member_fish[member] * mix.unfished[k + member]
                    catch += at_risk * mix.catch[k]
                    slope += at_risk * mix.slope[k]
                step = (target - catch) / slope if target > 0.0 else 0.0
                if not abs(step) * span > 1e-6:
                    break
                low, high = (rate, high) if step > 0.0 else (low, rate)
                if rate * span < GUARD_FROM and step * span < 0.9:
                    # Catch is close to 1 - exp(-F span), so the step allows for that curvature.
                    bend = span if rate == 0.0 else 0.8 * span
                    step = -math.log1p(-step * bend) / bend
                rate = rate + step if low < rate + step < high else 0.5 * (low + high)
                step = 0.0
            mix.rate[solved] = rate + step
            for member in members:
                k = member * n.mixing + period
                mix.catch[k] += step * mix.slope[k]
                escape = math.exp(-(rate + step) * units.member_span[k])
                mix.unfished[k + member + 1] = mix.unfished[k + member] * escape


@inner_loop
def total_target(n: Sizes, mix: Mixing, solved: int) -> float:
    """Return the catch that one unit's returns in one period imply, over all fleets."""
    target = 0.0
    for fleet in range(n.fleets):
        target += mix.target[solved * n.fleets + fleet]
    return target


@inner_loop
def _catch(
    n: Sizes, units: Units, knots: Knots, path: int, period: int, rate: float
) -> tuple[float, float]:
    """Return a path's chance of capture in a mixing period, and its derivative in the rate."""
    exposure, change, at_end = 0.0, 0.0, -1.0
    for strand in range(units.path_strands[path], units.path_strands[path + 1]):
        mark = strand * (n.mixing + 2) + period
        first, last = knots.marks[uint64(mark)], knots.marks[uint64(mark + 1)]
        if rate == 0.0:
            for j in range(first, last):
                exposure += knots.alive[j] * knots.lifetime[j]
            continue
        if at_end < 0.0:
            at_end = math.exp(-rate * (knots.time[last] - knots.time[first]))
        before, began, opened = knots.alive[uint64(first)], 0.0, knots.time[uint64(first)]
        for j in range(first + 1, last + 1):
            ended = knots.time[uint64(j)] - opened
            after = knots.alive[uint64(j)] * (at_end if j == last else math.exp(-rate * ended))
            inverse = 1.0 / (rate + knots.hazard[uint64(j - 1)])
            lifetime = (before - after) * inverse
            exposure += lifetime
            change += (ended * after - began * before - lifetime) * inverse
            before, began = after, ended
    return rate * exposure, exposure + rate * change


@inner_loop
def solve_back(
    n: Sizes,
    units: Units,
    x: Rates,
    knots: Knots,
    mix: Mixing,
    mix_bar: Mixing,
    early_bar: Floats,
    x_bar: Rates,
) -> None:
    """Carry derivatives back through the solution, by the implicit function theorem."""
    for unit in range(len(units.unit_members) - 1):
        members = range(units.unit_members[unit], units.unit_members[unit + 1])
        fish = 0.0
        for member in members:
            fish += units.member_fish[member]
        for period in range(n.mixing - 1, -1, -1):
            solved = unit * n.mixing + period
            rate, rate_bar = mix.rate[solved], mix_bar.rate[solved]
            slope = _guard(rate, units.unit_span[solved], fish)[1]
            for member in members:
                k = member * n.mixing + period
                escaped = mix_bar.unfished[k + member + 1] * mix.unfished[k + member + 1]
                rate_bar += mix_bar.catch[k] * mix.slope[k] - escaped * units.member_span[k]
                slope += units.member_fish[member] * mix.unfished[k + member] * mix.slope[k]
            target_bar = rate_bar / slope if rate > 0.0 else 0.0
            for fleet in range(n.fleets):
                mix_bar.target[solved * n.fleets + fleet] += target_bar
            for member in members:
                k = member * n.mixing + period
                pull = target_bar * units.member_fish[member]
                escape = math.exp(-rate * units.member_span[k])
                mix_bar.unfished[k + member] += (
                    mix_bar.unfished[k + member + 1] * escape - pull * mix.catch[k]
                )
                if rate > 0.0:
                    bar = mix_bar.catch[k] - pull * mix.unfished[k + member]
                    path = units.member_path[member]
                    _catch_back(n, units, knots, path, period, rate, escape, bar, early_bar)
        for r in range(units.unit_early[unit], units.unit_early[unit + 1]):
            fleet, solved = units.early_fleet[r], unit * n.mixing + units.early_period[r]
            k = units.early_kind[r] * n.fleets + fleet
            target_bar = mix_bar.target[solved * n.fleets + fleet]
            x_bar.reporting[k] -= target_bar * units.early_count[r] / x.reporting[k] ** 2


@inner_loop
def _catch_back(
    n: Sizes,
    units: Units,
    knots: Knots,
    path: int,
    period: int,
    rate: float,
    at_end: float,
    catch_bar: float,
    early_bar: Floats,
) -> None:
    for strand in range(units.path_strands[path], units.path_strands[path + 1]):
        mark = strand * (n.mixing + 2) + period
        first, last = knots.marks[uint64(mark)], knots.marks[uint64(mark + 1)]
        before = 1.0
        for j in range(first, last):
            ended = knots.time[j + 1] - knots.time[first]
            after = at_end if j + 1 == last else math.exp(-rate * ended)
            inverse = 1.0 / (rate + knots.hazard[j])
            bar = catch_bar * rate * inverse
            entering, leaving = knots.alive[j] * before, knots.alive[j + 1] * after
            early_bar[3 * j] -= bar * rate * entering
            early_bar[3 * j + 1] += bar * before
            early_bar[3 * j + 2] -= bar * (entering - leaving) * inverse
            early_bar[3 * j + 3] += bar * rate * leaving
            early_bar[3 * j + 4] -= bar * after
            before = after

"""Solving the catch equation for the F of several fisheries at once, and its derivatives.

Fishery i has F = exp(u_i) s_i at age, and takes exp(u_i) sum(v_i h(Z)), where v_i is its selected
fish or biomass and h(Z) = (1 - exp(-Z)) / Z. That is set to its catch times exp(-(F_i / cap)^4), so
there is always a solution: F levels off near `cap` when the fish cannot supply the catch.

The caller fills in a workspace's rows of s and v, its log catches, and the Z from all else.
"""

import math

import numpy as np

from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.elimination import factorise, solve, solve_transposed
from tagbayes.kernels.compiled.lanes import (
    WIDTH,
    add_to,
    decay,
    decay_moment,
    load,
    spread,
    store,
    total,
)
from tagbayes.kernels.compiled.marks import inner_loop, kernel, subroutine

#: The blocks of the workspace's first array (block, fishery, age).
SELECTIVITY, SELECTED, SELECTIVITY_BAR, SELECTED_BAR = range(4)
#: The rows of its second (row, age): the caller's Z, the whole Z, exp(-Z), h, dh/dZ, and Z's bar.
BASE, TOTAL, SURVIVAL, SHARE, SLOPE, Z_BAR = range(6)
#: The rows of its third (row, fishery): log catch, u, the bar of u and then of log catch; scratch.
LOG_CATCH, LOG_F, BAR, _F, _TAKEN, _STEP = range(6)

type Workspace = tuple[Floats, Floats, Floats, Floats]


@kernel
def workspace(fisheries: int, ages: int) -> Workspace:
    """Return room for so many fisheries."""
    by_age, by_fishery = np.zeros((6, ages)), np.zeros((6, fisheries))
    return np.zeros((4, fisheries, ages)), by_age, by_fishery, np.zeros((fisheries, fisheries))


@inner_loop
def dying(work: Workspace, n: int) -> None:
    """At the present u, find Z and what follows from it."""
    rows, age, own, _ = work
    for i in range(n):
        own[_F, i] = math.exp(own[LOG_F, i])
    for a in range(0, age.shape[1], WIDTH):
        Z = load(age, (BASE, a))
        for i in range(n):
            Z = Z + own[_F, i] * load(rows, (SELECTIVITY, i, a))
        survival, share = decay(Z)
        store(age, (TOTAL, a), Z)
        store(age, (SURVIVAL, a), survival)
        store(age, (SHARE, a), share)
        store(age, (SLOPE, a), 0.0 - decay_moment(Z, survival, share))


@subroutine
def linearise(work: Workspace, n: int, cap: float) -> None:
    """At the present u, find Z, the residuals, and the factors of their Jacobian."""
    rows, age, own, jacobian = work
    dying(work, n)
    for i in range(n):
        lanes = spread(0.0)
        for a in range(0, age.shape[1], WIDTH):
            lanes = lanes + load(rows, (SELECTED, i, a)) * load(age, (SHARE, a))
        taken = total(lanes) + 1e-12
        for j in range(n):
            lanes = spread(0.0)
            for a in range(0, age.shape[1], WIDTH):
                slope = load(rows, (SELECTED, i, a)) * load(age, (SLOPE, a))
                lanes = lanes + slope * load(rows, (SELECTIVITY, j, a))
            jacobian[i, j] = total(lanes) * own[_F, j] / taken
        guard = (own[_F, i] / cap) ** 4
        jacobian[i, i] += 1 + 4 * guard
        own[_TAKEN, i] = taken
        own[_STEP, i] = own[LOG_F, i] + math.log(taken) - own[LOG_CATCH, i] + guard
    factorise(jacobian, n)


@inner_loop
def solve_catch(work: Workspace, n: int, cap: float) -> None:
    """Find u by Newton's method, from a start that takes the catch at once."""
    rows, age, own, jacobian = work
    for i in range(n):
        lanes = spread(0.0)
        for a in range(0, age.shape[1], WIDTH):
            lanes = lanes + load(rows, (SELECTED, i, a)) / (1.0 + 0.55 * load(age, (BASE, a)))
        own[LOG_F, i] = min(own[LOG_CATCH, i] - math.log(total(lanes) + 1e-12), math.log(cap))
    for _ in range(100 if n else 0):
        linearise(work, n, cap)
        solve(jacobian, own[_STEP], n)
        largest = 0.0
        for i in range(n):
            own[LOG_F, i] -= min(max(own[_STEP, i], -0.5), 1.0)
            largest = max(largest, abs(own[_STEP, i]))
        if not largest > 1e-6:  # which leaves an error of about its square
            break


@inner_loop
def solve_catch_back(work: Workspace, n: int) -> None:
    """After `linearise` at the solution, turn the bars of Z and u into those of the inputs."""
    rows, age, own, jacobian = work
    for i in range(n):
        lanes = spread(0.0)
        for a in range(0, age.shape[1], WIDTH):
            lanes = lanes + load(age, (Z_BAR, a)) * load(rows, (SELECTIVITY, i, a))
        own[BAR, i] += own[_F, i] * total(lanes)
    solve_transposed(jacobian, own[BAR], n)
    for a in range(0, age.shape[1], WIDTH):
        for i in range(n):
            weight = -own[BAR, i] / own[_TAKEN, i]
            store(rows, (SELECTED_BAR, i, a), weight * load(age, (SHARE, a)))
            add_to(age, (Z_BAR, a), weight * load(rows, (SELECTED, i, a)) * load(age, (SLOPE, a)))
        for i in range(n):
            store(rows, (SELECTIVITY_BAR, i, a), own[_F, i] * load(age, (Z_BAR, a)))

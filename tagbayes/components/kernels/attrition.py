"""Kernel: the attrition model's expected returns.

x is the `Rates` and the `Curves`, joined. out is as in `expectation`.
"""

import numpy as np

from tagbayes.components.kernels.attrition_layout import read_curves, read_paths
from tagbayes.components.kernels.compiled import Floats, Ints, kernel
from tagbayes.components.kernels.expectation import expect, expect_back
from tagbayes.components.kernels.layout import own_tape, read_rates, read_sizes, read_tape
from tagbayes.components.kernels.survival import follow, follow_back


@kernel
def forward(flat: Floats, ints: Ints, floats: Floats, out: Floats, tape: Floats) -> None:
    """Compute the expected returns."""
    n, x, paths = read_sizes(ints), read_rates(flat, ints), read_paths(ints, floats)
    (knots, _, tallies), exposure = read_tape(tape, ints), own_tape(tape, ints, 0)

    total_F = np.zeros(len(x.M))
    for k in range(len(exposure)):
        exposure[k] = 0.0
    for k in range(len(x.F)):
        total_F[k // n.fleets] += x.F[k]
    follow(n, paths, x, read_curves(flat, ints), total_F, knots, exposure)
    for fleet in range(n.fleets):
        for tally in range(len(paths.tally_from)):
            caught = 0.0
            for i in range(paths.tally_from[tally], paths.tally_to[tally]):
                for size in range(n.classes):
                    lived = exposure[i * n.classes + size]
                    if lived != 0.0:
                        rate = paths.interval_stratum[i] * n.classes + size
                        caught += x.F[rate * n.fleets + fleet] * lived
            tallies[tally * n.fleets + fleet] = caught
    expect(x, ints, floats, tape, out)


@kernel
def backward(
    flat: Floats, ints: Ints, floats: Floats, tape: Floats, out_bar: Floats, flat_bar: Floats
) -> None:
    """Compute the derivatives with respect to the parameters."""
    n, x, paths = read_sizes(ints), read_rates(flat, ints), read_paths(ints, floats)
    knots, exposure = read_tape(tape, ints)[0], own_tape(tape, ints, 0)
    x_bar, curves = read_rates(flat_bar, ints), read_curves(flat, ints)
    curves_bar = read_curves(flat_bar, ints)
    tallies_bar, early_bar = expect_back(x, ints, floats, tape, out_bar, x_bar)

    exposure_bar, total_F_bar = np.zeros(len(exposure)), np.zeros(len(x.M))
    for fleet in range(n.fleets):
        for tally in range(len(paths.tally_from)):
            bar = tallies_bar[tally * n.fleets + fleet]
            for i in range(paths.tally_from[tally], paths.tally_to[tally]):
                for size in range(n.classes):
                    lived = exposure[i * n.classes + size]
                    if lived != 0.0:
                        k = (paths.interval_stratum[i] * n.classes + size) * n.fleets + fleet
                        exposure_bar[i * n.classes + size] += bar * x.F[k]
                        x_bar.F[k] += bar * lived
    follow_back(n, paths, x, curves, knots, exposure_bar, early_bar, total_F_bar, x_bar, curves_bar)
    for k in range(len(x.F)):
        x_bar.F[k] += total_F_bar[k // n.fleets]

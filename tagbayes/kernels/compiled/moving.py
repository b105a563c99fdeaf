"""One period's movement among regions, for the kernels that follow fish by age.

The shares that move are (destination, origin, age). Numbers before movement have a spare last
age, into which the survivors of the plus group are written before they rejoin it.
"""

from tagbayes.kernels.arrays import Floats
from tagbayes.kernels.compiled.lanes import WIDTH, add_to, load, spread, store
from tagbayes.kernels.compiled.marks import inner_loop


@inner_loop
def move(moves: Floats, before: Floats, after: Floats) -> None:
    """Find the numbers (region, age) after movement."""
    regions, ages = after.shape
    for z in range(regions):
        before[z, ages - 1] += before[z, ages]
    for a in range(0, ages, WIDTH):
        for y in range(regions):
            lanes = spread(0.0)
            for z in range(regions):
                lanes = lanes + load(moves, (y, z, a)) * load(before, (z, a))
            store(after, (y, a), lanes)


@inner_loop
def move_back(
    moves: Floats, before: Floats, after_bar: Floats, moves_bar: Floats, before_bar: Floats
) -> None:
    """Add to the bar of the shares, and write that of the numbers before movement."""
    regions, ages = after_bar.shape
    for a in range(0, ages, WIDTH):
        for z in range(regions):
            lanes, there = spread(0.0), load(before, (z, a))
            for y in range(regions):
                lanes = lanes + load(moves, (y, z, a)) * load(after_bar, (y, a))
                add_to(moves_bar, (y, z, a), there * load(after_bar, (y, a)))
            store(before_bar, (z, a), lanes)
    for z in range(regions):
        before_bar[z, ages] = before_bar[z, ages - 1]

"""Kernel: the population through time (Hampton and Fournier 2001, A.1, A.2 and A.7).

In each period fish recruit, move, die and age. Rates are per period. A record's `drive` is its log
catch if its `kind` is `BY_CATCH`, and its log F if that is `BY_F`. `starts` has the first record of
each (time, region), and `owner` each record's fishery. The `numbers` are those after movement, and
the `selected` numbers are means over the period.
"""

from tagbayes.kernels.arrays import Arrays

ARRAYS = Arrays(
    varying="moves(season, region, region, age), M(age), weight(age), selectivity(fishery, age), "
    "first(region, age), recruits(time, region), drive(record)",
    data="int starts(place), int owner(record), int kind(record), int in_weight(fishery)",
    outputs="numbers(time, region, age), Z(time, region, age), log_F(record), "
    "selected(record, age)",
    saved="before(time + 1, region, age + 1), after(time, region, age), solved(record)",
)
BY_CATCH, BY_F, REMOVES_NOTHING = range(3)
#: The F of a fully selected age, per period, near which it levels off.
MOST_F = 4.0

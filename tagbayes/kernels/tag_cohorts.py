"""Kernel: the expected returns of tag cohorts (Hampton and Fournier 2001, appendix B).

Tagged fish move and age as the population does. During mixing, each fishery's F is solved so that
it takes the returns that were seen `early`, over their reporting rate; afterwards it is the
population's. Z and M include tag loss, and rates are per period.

`starts` has the first record of each (time, region), and `owner` each record's fishery. A fishery
has a `home` region and a return `group`, and a cohort's `plan` is its region, its time, and its
periods of mixing and in all. The `expected` returns are 0 in mixing. Those of some cells, in
mixing or after it, are wanted `by_age`: `rows` has each cell's row of that, or -1, and `listed`
gives only their number.
"""

from tagbayes.kernels.arrays import Arrays

ARRAYS = Arrays(
    varying="moves(season, region, region, age), Z(time, region, age), M(age), "
    "selectivity(fishery, age), released(cohort, age), reporting(cohort, fishery), F(record)",
    data="int starts(place), int owner(record), int home(fishery), int group(fishery), "
    "int plan(cohort, four), early(cohort, mixing, fishery), "
    "int rows(cohort, period, return_group), int listed(cell)",
    outputs="expected(cohort, period, return_group), by_age(cell, age)",
    saved="solved(cohort, mixing, fishery), survival(time, region, age), caught(record, age)",
)
# High, since tagged fish can be of ages that the fishery that returned them hardly selects.
MOST_F = 12.0

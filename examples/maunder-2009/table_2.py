"""Table 2 of Maunder et al. (2009): longline reporting of archival tags over purse seine's."""

import pandas as pd

import tagbayes as tb

# The paper's ratios of longline to purse seine, after 0 to 4 quarters of mixing.
TAGS = [0.35, 0.89, 1.17, 1.75, 1.67]
CATCH = {
    "ratio weighted": [1.28, 1.51, 1.91, 2.43, 3.06],
    "weight ratio": [1.58, 1.99, 2.51, 3.19, 4.06],
}

table = pd.DataFrame({name: tb.relative_reporting(TAGS, ratio) for name, ratio in CATCH.items()})
print(table.rename_axis("quarters of mixing").round(2))

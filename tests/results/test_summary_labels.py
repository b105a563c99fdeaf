"""A user's column may have the name of one of the movement model's dimensions."""

import pandas as pd
import pytest

import tagbayes as tb


@pytest.mark.parametrize("name", ["origin", "route"])
def test_attrition_is_summarised_by_such_a_column(name):
    fish = {name: ["wild"] * 3 + ["hatchery"] * 3, "release_date": 2019}
    fish |= {"recapture_date": [2019, 2020, None] * 2, "count": [30, 18, 152, 30, 12, 158]}
    settings = {"mixing": 0, "release_at": "start", "likelihood": "multinomial"}
    model = tb.Attrition(pd.DataFrame(fish), M=name, F=name, priors={"reporting": 0.9}, **settings)
    lines = str(model.fit("mle", progress=False).summary()).splitlines()
    # Z is log(30 / 18), and F is Z x 30 / (0.9 x 200 x 0.4).
    assert any("wild" in line and "0.298" in line for line in lines)

"""`build(compiled=False)` needs none of our compiled code."""

import subprocess
import sys
from pathlib import Path

import pytest

SAVED = Path(__file__).parents[1] / "saved"
WITHOUT_COMPILED_CODE = """
import sys
sys.modules["tagbayes.kernels.compiled"] = None  # so that importing any of it fails
import numpy as np, tagbayes as tb
from tagbayes.inference.compiler.forms import program

for path in sys.argv[1:]:
    model = tb.load(path).model.build(compiled=False)
    points = [np.asarray(value) for value in model.initial_point().values()]
    print(np.isfinite(program(model.value_vars, [model.logp()])(*points)[0]))
"""


@pytest.mark.slow
def test_the_plain_form_survives_a_break_in_the_compiled_code():
    kinds = [SAVED / "kinds" / f"{kind}.nc" for kind in ("attrition", "brownie", "integrated")]
    command = [sys.executable, "-c", WITHOUT_COMPILED_CODE, SAVED / "defaults/movement.nc", *kinds]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["True"] * 4, done.stderr

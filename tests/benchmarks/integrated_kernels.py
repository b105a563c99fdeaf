"""Time each of the integrated model's kernels against its twin, on the 2022 skipjack assessment.

Each takes its inputs near the model's start, and gives its outputs and their gradient. A fit
interprets this model's graph, so the twins are timed that way; those named as arguments are also
timed compiled by Numba. Times are the least CPU time of a few calls.

    TAGBAYES_DATA=... python tests/benchmarks/integrated_kernels.py [KERNEL ...]
"""

import sys
from pathlib import Path
from time import process_time

sys.path.append(str(Path(__file__).parents[1]))
from assessments import model_of
from integrated_parts import parts_of, with_gradient


def milliseconds(run):
    run()
    times = []
    while sum(times) < 1 and len(times) < 50:
        began = process_time()
        run()
        times.append(process_time() - began)
    return 1e3 * min(times)


if __name__ == "__main__":
    for name, (values, kernel, twin) in parts_of(model_of("2022")).items():
        for mode in [None, *["NUMBA"] * (name in sys.argv[1:])]:
            ours, plain = (milliseconds(with_gradient(g, values, mode)) for g in (kernel, twin))
            how = f"{name}, {'compiled' if mode else 'interpreted'}"
            print(
                f"{how:32}{ours:9.3f} ms; twin {plain:9.3f} ms, {plain / ours:.1f} times",
                flush=True,
            )

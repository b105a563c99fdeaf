"""Time each part of the compiler against what it stands in for, on the real skipjack.

Each figure is CPU time. A first run fills the caches on disk, and shows the cost of compiling;
a second shows that of a new process.

    TAGBAYES_DATA=... python tests/benchmarks/compiler.py
"""

import gc
import sys
from contextlib import nullcontext
from pathlib import Path
from time import process_time

import numpy as np

sys.path.append(str(Path(__file__).with_name("speed")))
from workloads import model_of, tags_of

from tagbayes.inference.compiler import forms, whitened
from tagbayes.inference.compiler.garbage import rare_collection
from tagbayes.inference.compiler.stock import shareable
from tagbayes.inference.density import Density


def timed(label, work, repeats=1):
    began = process_time()
    for _ in range(repeats):
        made = work()
    seconds = (process_time() - began) / repeats
    print(f"{label:62}" + (f"{1e3 * seconds:8.3f} ms" if repeats > 1 else f"{seconds:8.2f} s"))
    return made


def main():
    tags = tags_of("skipjack", None)
    model = model_of(tags, "skipjack", "attrition", "event")
    graph = model.problem("nuts").model
    fewer = model.replace(data=tags.select(released_until=2015)).problem("nuts").model
    other = model.replace(priors={"reporting": {"mean": 0.5, "sd": 0.05}}).problem("nuts").model
    for label, context in (("usual", nullcontext), ("rare", rare_collection)) * 2:
        forms._kept.clear(), gc.collect()
        with context():
            slow = timed(
                f"an interpreted density, with {label} collection", lambda: Density(graph, False)
            )
    timed("  the same form again, with another prior", lambda: Density(other, False))
    given = slow.start, slow.weights
    slow(slow.start), timed("  its gradient, by the interpreter", lambda: slow(slow.start), 20)
    linked = shareable(slow._function.function._function)
    timed("  by PyTensor's Python linker", lambda: linked(*given, *slow.numbers), 20)

    with rare_collection():
        fast = timed("a compiled density, by native.py", lambda: Density(graph, True))
        timed("  for data of another size", lambda: Density(fewer, True))
        timed("  its gradient", lambda: fast(fast.start), 500)
        stock = timed("the same by pytensor.function", fast._stock)
        timed("  for data of another size", Density(fewer, True)._stock)
        timed("  its gradient", lambda: stock(*given), 500)

        normal = fast.start, 0.01 * np.eye(len(fast.start))
        for label in ("whitened.py", "nutpie.compile_pymc_model"):
            timed(f"nutpie's model, by {label}", lambda: fast.for_nutpie(*normal))
            whitened.whitened_model = None


if __name__ == "__main__":
    main()

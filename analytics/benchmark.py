"""Speed, as ratios measured side by side in one run. Run it on an idle machine."""

import time

import numpy as np

import dynhedge as dh

PATHS, STEPS, FACTORS = 100_000, 520, 4


def main() -> None:
    exact = dh.run("starter", paths=0).exact
    generator, normals = np.random.default_rng(0), np.empty((FACTORS, 10_000))

    def draw() -> None:
        for _ in range(STEPS * PATHS // normals.shape[1]):
            generator.standard_normal(out=normals)

    def simulate() -> None:
        dh.simulate(exact.problem, exact.strategies, paths=PATHS, threads=2)

    best = {}
    for task in [draw, simulate] * 3:
        start = time.perf_counter()
        task()
        best[task] = min(best.get(task, np.inf), time.perf_counter() - start)
    print(f"Two threads simulate {best[draw] / best[simulate]:.1f}× as fast as NumPy draws")


if __name__ == "__main__":
    main()

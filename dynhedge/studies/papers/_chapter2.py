"""Chapter 2 of the thesis: choosing the calibration window."""

from dynhedge.report import Part, Report
from dynhedge.studies.papers._chapter2_empirical import empirical_parts
from dynhedge.studies.papers._chapter2_simulated import simulated_parts
from dynhedge.studies.papers._published import Published
from dynhedge.studies.papers._request import HMD_CREDIT, Request

_FULL_STEP, _FULL_ITERATIONS = 1, 2000
_QUICK_STEP, _QUICK_ITERATIONS = 8, 200


def report(request: Request) -> Report:
    """Return the chapter's simulated cases and, if there is a data folder, its empirical ones."""
    seed = 1 if request.seed is None else request.seed
    length_step = _QUICK_STEP if request.quick else _FULL_STEP
    iterations = _QUICK_ITERATIONS if request.quick else _FULL_ITERATIONS

    published = Published()
    parts: list[Part] = [_introduction(seed, request.quick)]
    parts += simulated_parts(seed, length_step, iterations, request.resources, published)

    record = ""
    if request.data:
        changes = {}
        if request.quick:
            changes = {"length_step": length_step, "simulation.iterations": iterations}
        scenario = request.scenario("chapter2").changed(changes)
        parts += empirical_parts(request, scenario, published)
        record = request.record(scenario)
    else:
        parts.append("The Dutch and US results need --data.")

    parts.append(HMD_CREDIT)
    return Report("Chapter 2: the choice of sample size", parts, record, published.frame)


def _introduction(seed: int, is_quick: bool) -> str:
    text = (
        "A mortality forecast depends on how many years it was fitted to. The thesis weights each "
        "length by how well it has forecast μ years ahead. A window's first year is the one in "
        f"the last update. The seed is {seed}."
    )
    if is_quick:
        text += (
            f" This is a quick run: it tries every {_QUICK_STEP}th length, with "
            f"{_QUICK_ITERATIONS} iterations a fit."
        )
    return text

"""Make a private environment in .venv, and run a task in it. Needs only Python 3.11 or later.

python3 tasks.py report [OPTIONS]    write Chapter 4's tables and figures to out/chapter4
python3 tasks.py test [OPTIONS]      run the tests
python3 tasks.py test --quick        run some of each layer's tests, in under a minute
python3 tasks.py lint                run ruff, mypy and import-linter
python3 tasks.py site                build the manual as a site, in out/site
python3 tasks.py gallery             run the gallery's scripts at a small size
python3 tasks.py package             build the wheel, and try it in a fresh environment
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")

# Each task's requirement, and its commands. Options go to the last command.
TASKS = {
    "report": (".", [["dynhedge", "reproduce", "chapter4"]]),
    "test": (".[dev]", [["pytest", "-n", "2", "--dist", "loadfile"]]),
    "lint": (
        ".[dev]",
        [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
    ),
    "site": (".[dev]", [["sphinx-build", "-qWE", "-c", "docs/site", ".", "out/site"]]),
    "gallery": (".[dev]", [["python", ".ci/gallery.py"]]),
    "package": (".[dev]", [["python", ".ci/package.py"]]),
}

# What `test --quick` runs: a few fast files for each layer, from the top down.
QUICK_TESTS = [
    "tests/test_promises.py",
    "tests/cli/test_commands.py",
    "tests/studies/test_features_together.py",
    "tests/studies/test_scenario.py",
    "tests/report/test_tables_for_people.py",
    "tests/through_time",
    "tests/calibration/test_rates.py",
    "tests/dynamic/exact/test_exact.py",
    "tests/dynamic/portfolio/test_valuation.py",
    "tests/dynamic/simulation/test_frictions.py",
    "tests/dynamic/strategies",
    "tests/static/test_portfolios.py",
    "tests/static/test_robust.py",
    "tests/market/contracts/test_claims.py",
    "tests/market/contracts/test_members.py",
    "tests/market/formulas",
    "tests/market/model/test_curves.py",
    "tests/mortality/fitting/test_fitting.py",
    "tests/mortality/test_life_table.py",
    "tests/data/test_member_columns.py",
    "tests/data/test_mortality_files.py",
    "tests/data/test_yield_files.py",
    "tests/base",
]


def call(program: str, *arguments: str) -> None:
    if code := subprocess.call([str(PROGRAMS / program), *arguments], cwd=ROOT):
        sys.exit(code)


def install(requirement: str) -> None:
    """Install the project in place, unless that has been done since pyproject.toml changed."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + requirement.encode())
    stamp = ENVIRONMENT / f"installed-{digest.hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing into {ENVIRONMENT}; this takes a minute or two, once.", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    call("python", "-m", "pip", "install", "--quiet", "--editable", requirement)
    stamp.touch()


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("dynhedge needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    requirement, commands = TASKS[sys.argv[1]]
    options = sys.argv[2:]
    if sys.argv[1] == "test" and "--quick" in options:
        options.remove("--quick")
        options = [*QUICK_TESTS, *options]

    install(requirement)
    for command in commands[:-1]:
        call(*command)
    call(*commands[-1], *options)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)

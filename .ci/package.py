"""Build the sdist and the wheel, install the wheel afresh, and run it outside the checkout."""

import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FEW_PATHS = ["--paths", "500"]
QUICKER = {
    "chapter2": ["--set", "length_step=20", "--set", "simulation.iterations=40"],
    "chapter3": [*FEW_PATHS, "--set", "misspecification={laws=20, paths=200}"],
    "product-mix": [],
}


def main(folder: Path) -> None:
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def call(*command: object) -> None:
        words = [str(word) for word in command]
        print(Path(words[0]).name, *words[1:], flush=True)
        subprocess.run(words, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)

    call(sys.executable, "-m", "build", "--outdir", folder, ROOT)  # the wheel is from the sdist
    [wheel] = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = [name for name in archive.namelist() if ".dist-info/" not in name]
    if "dynhedge/py.typed" not in names or not all(n.startswith("dynhedge/") for n in names):
        sys.exit("The wheel must hold the package dynhedge alone, with py.typed.")

    venv.create(folder / "venv", with_pip=True)
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    call(programs / "python", "-m", "pip", "install", "--quiet", wheel)
    call(programs / "dynhedge", "--version")
    call(programs / "dynhedge", "reproduce", "chapter4")
    for name in sorted(path.stem for path in (ROOT / "scenarios").glob("*.toml")):
        call(programs / "dynhedge", "run", name, *QUICKER.get(name, FEW_PATHS))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))

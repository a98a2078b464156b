"""Install defglm in a clean environment outside the checkout, and fit a model there."""

import argparse
import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def build_wheel(folder: Path) -> Path:
    """Build the wheel by way of the source archive, and check what it holds."""
    command = [sys.executable, "-m", "build", "--quiet", "--outdir", ".", str(ROOT)]
    subprocess.run(command, check=True, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    sources = [*(ROOT / "defglm").rglob("*.py"), ROOT / "defglm" / "py.typed"]
    expected = {path.relative_to(ROOT).as_posix() for path in sources}
    if packed != expected:
        lacking, stray = sorted(expected - packed), sorted(packed - expected)
        sys.exit(f"The wheel lacks {lacking} and should not hold {stray}.")
    return wheel


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--git",
        action="store_true",
        help="install the last commit from the checkout's git URL instead of a wheel",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = f"git+{ROOT.as_uri()}" if arguments.git else build_wheel(folder)
        print(f"Installing {source}", flush=True)
        venv.create(folder / "env", with_pip=True, symlinks=os.name != "nt")
        scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        python = [str(scripts / "python"), "-I"]  # -I: nothing of ours is on its path
        install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*python, *install, "--no-compile", source], check=True)
        trial = ROOT / "tools" / "try_install.py"
        return subprocess.run([*python, trial], cwd=folder).returncode


if __name__ == "__main__":
    sys.exit(main())

"""Make .venv and install the pinned packages in it, with uv where that works.

This runs before anything is installed, so it uses the standard library alone.
"""

import ast
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PINS = ROOT / "requirements.txt"
# uv reads none of pip's settings. For each, uv's variable and its list separator.
UV_VARIABLES = {
    "index-url": ("UV_INDEX_URL", None),
    "extra-index-url": ("UV_EXTRA_INDEX_URL", " "),
    "find-links": ("UV_FIND_LINKS", ","),
    "constraint": ("UV_CONSTRAINT", " "),
    "trusted-host": ("UV_INSECURE_HOST", " "),
    "cert": ("SSL_CERT_FILE", None),
    "client-cert": ("SSL_CLIENT_CERT", None),
    "proxy": ("ALL_PROXY", None),
}
# These restrict what may be installed, and only pip is sure to read them aright.
PIP_ONLY = {"no-index", "no-binary", "only-binary", "require-hashes"}


def interpreter(folder: Path) -> Path:
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def pip_settings(python: Path) -> dict[str, str]:
    """Return what `pip install` would take from its files and from PIP_ variables."""
    command = [str(python), "-m", "pip", "config", "list"]
    lines = subprocess.check_output(command, text=True).splitlines()
    listed = dict(line.split("=", 1) for line in lines if "=" in line)
    return {
        key.removeprefix(section): ast.literal_eval(value)
        for section in ("global.", "install.", ":env:.")  # the last one wins
        for key, value in listed.items()
        if key.startswith(section)
    }


def uv_variables(settings: dict[str, str]) -> dict[str, str]:
    """Return an environment in which uv looks where pip would. Set variables win."""
    variables = {
        name: separator.join(settings[key].split()) if separator else settings[key]
        for key, (name, separator) in UV_VARIABLES.items()
        if settings.get(key)
    }
    if "extra-index-url" in settings:
        variables["UV_INDEX_STRATEGY"] = "unsafe-best-match"  # pip's rule: try them all
    # As pip does. Where Python may not write bytecode, each import would take seconds.
    variables["UV_COMPILE_BYTECODE"] = "1"
    return variables | dict(os.environ)


def install(python: Path) -> int:
    pip = [str(python), "-m", "pip", "install", "--disable-pip-version-check"]
    settings = pip_settings(python)
    if not PIP_ONLY & settings.keys():
        [pin] = [line for line in PINS.read_text().splitlines() if line[:4] == "uv=="]
        uv = [str(python), "-m", "uv", "pip", "install", "--quiet", "-r", PINS.name]
        print("Installing the pinned packages with uv", flush=True)
        if (
            subprocess.call([*pip, "--quiet", pin]) == 0
            and subprocess.call(uv, cwd=ROOT, env=uv_variables(settings)) == 0
        ):
            return 0
    print("Installing the pinned packages with pip, which takes minutes", flush=True)
    return subprocess.call([*pip, "-r", PINS.name], cwd=ROOT)


def uv(*arguments: str | Path) -> None:
    """Run this environment's uv in the repository, under pip's settings."""
    variables = uv_variables(pip_settings(Path(sys.executable)))
    command = [sys.executable, "-m", "uv", "--quiet", *map(str, arguments)]
    subprocess.run(command, cwd=ROOT, env=variables, check=True)


def main() -> int:
    python = interpreter(ROOT / ".venv")
    has_pip = python.exists() and any(python.parent.glob("pip*"))
    if not has_pip and subprocess.call([sys.executable, "-m", "venv", ROOT / ".venv"]):
        return 1
    return install(python)


if __name__ == "__main__":
    sys.exit(main())

"""Set-up follows pip's settings, and the pins suit every machine."""

import re
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tools import environment

pytestmark = pytest.mark.tooling
PYTHON = Path(sys.executable)


def test_uv_looks_where_pip_would(tmp_path, monkeypatch):
    config = tmp_path / "pip.conf"
    config.write_text(
        "[global]\nindex-url = https://global.invalid\ncert = file.pem\n"
        "[install]\nindex-url = https://install.invalid\nfind-links =\n  one\n  two\n"
    )
    variables = {"PIP_CONFIG_FILE": str(config), "PIP_CERT": "variable.pem"}
    for name in ("PIP_INDEX_URL", "PIP_FIND_LINKS", "UV_INDEX_URL", "SSL_CERT_FILE"):
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    found = environment.uv_variables(environment.pip_settings(PYTHON))
    assert found["UV_INDEX_URL"] == "https://install.invalid"
    assert found["UV_FIND_LINKS"] == "one,two"
    assert found["SSL_CERT_FILE"] == "variable.pem"
    assert found["UV_COMPILE_BYTECODE"] == "1"


@pytest.mark.parametrize(
    ("settings", "uv_fails", "installers"),
    [
        ({}, False, ["uv"]),
        ({}, True, ["uv", "pip"]),
        ({"no-index": "true"}, False, ["pip"]),
    ],
)
def test_pip_is_the_fallback(monkeypatch, settings, uv_fails, installers):
    used = []

    def call(command, **_):
        if "-r" in command:
            used.append(command[2])
        return int(uv_fails and command[2] == "uv")

    monkeypatch.setattr(environment, "pip_settings", lambda _: settings)
    monkeypatch.setattr(environment.subprocess, "call", call)
    assert environment.install(PYTHON) == 0
    assert used == installers


def test_the_pins_cover_what_is_asked_for_and_name_no_place():
    def read(name):
        text = (environment.ROOT / name).read_text()
        lines = [re.sub(r"\s*#.*", "", line) for line in text.splitlines()]
        return [line for line in lines if line and not line.startswith("-e .")]

    pins = [Requirement(line) for line in read("requirements.txt")]
    assert not any(pin.url for pin in pins)
    here = {
        canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
        for pin in pins
        if not pin.marker or pin.marker.evaluate()
    }
    project = tomllib.loads((environment.ROOT / "pyproject.toml").read_text())
    asked = read("requirements.in") + project["project"]["dependencies"]
    for need in map(Requirement, asked):
        if not need.marker or need.marker.evaluate():
            assert here[canonicalize_name(need.name)] in need.specifier, need

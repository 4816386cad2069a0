"""`make demo` must find a wheel of everything, so that no machine needs a compiler. It asks the index."""

import os
import subprocess
import sys

import onnx
import pytest

from tests.rigs import cli

PLATFORMS = {
    "Linux": "x86_64-manylinux_2_31",
    "Raspberry Pi OS": "aarch64-manylinux_2_36",
    "Intel Mac": "x86_64-apple-darwin",
    "Apple silicon": "aarch64-apple-darwin",
    "Windows": "x86_64-pc-windows-msvc",
}
OLDEST_MACOS = "13.0"


@pytest.mark.parametrize("python", ["3.11", "3.13"])
@pytest.mark.parametrize("platform", PLATFORMS)
def test_every_dependency_has_a_wheel(platform, python):
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--python", sys.executable]
    command += ["--constraint", "constraints.txt", "--only-binary", ":all:", "--system-certs"]
    command += ["--python-platform", PLATFORMS[platform], "--python-version", python]
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    result = subprocess.run(command, cwd=cli.ROOT, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "onnxruntime==" in result.stdout


def test_the_networks_are_in_a_format_that_the_oldest_onnxruntime_reads():
    """That is 1.23, the last for Intel Macs and macOS 13: IR version 11 and operator set 23."""
    paths = list((cli.ROOT / "processors").rglob("*.onnx"))
    assert paths
    for path in paths:
        model = onnx.load(path)
        assert model.ir_version <= 11, path
        assert max(each.version for each in model.opset_import) <= 23, path

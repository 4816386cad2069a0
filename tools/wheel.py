"""Hatch's build hook, which makes `pulsegate` the wheel's only import name.

A checkout imports its top folders by their own names, which editors and checkers follow with no set-up. In a
wheel those names would collide with a user's own `api/` or `processors.py`, so the folders move under
`pulsegate`, and their imports are rewritten to match. Line numbers stay the same.
"""

import ast
import shutil
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

MOVED = ("api", "gateway", "mobile_bridge", "processors")
_WATCH_SCRIPT = "firmware/bangle/pulsegate.js"


def with_moved_imports(source: str) -> str:
    """Raises ValueError for `import gateway.x`, which binds a name that the wheel does not have."""
    lines = source.split("\n")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import) and any(each.name.split(".")[0] in MOVED for each in node.names):
            raise ValueError(f"Write '{ast.unparse(node)}' in the form 'from ... import ...'.")
        if isinstance(node, ast.ImportFrom) and not node.level and (node.module or "").split(".")[0] in MOVED:
            at = node.lineno - 1
            lines[at] = lines[at].replace(f"from {node.module} ", f"from pulsegate.{node.module} ", 1)
    return "\n".join(lines)


class OneImportName(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        root, package = Path(self.root), Path(self._scratch.name) / "pulsegate"
        hidden = shutil.ignore_patterns("__pycache__", ".*")
        shutil.copytree(root / "pulsegate", package, ignore=hidden)
        for folder in MOVED:
            shutil.copytree(root / folder, package / folder, ignore=hidden)
        for file in package.rglob("*.py"):
            file.write_text(with_moved_imports(file.read_text("utf-8")), "utf-8", newline="\n")
        build_data["force_include"] |= {
            str(package): "pulsegate",
            str(root / _WATCH_SCRIPT): f"pulsegate/{_WATCH_SCRIPT}",
        }

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()

"""Reads which `auth` lines PAM runs for a service, through all the files that it includes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path("/etc/pam.d")
_VENDOR_FOLDER = Path("/usr/lib/pam.d")  # PAM looks here for a file that the folder lacks
_MAX_DEPTH = 16
_LINE = re.compile(r"\s*(?:@include|-?auth\s+(\[[^]]*]|\S+))\s+(\S.*)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Line:
    file: str  # the name of the file that holds it
    control: str
    module: str  # with its arguments

    @property
    def runs_a_command(self) -> bool:
        return "pam_exec.so" in self.module

    @property
    def is_ours(self) -> bool:
        return self.runs_a_command and "pulsegate" in self.module

    @property
    def can_only_refuse(self) -> bool:
        """Whether its success leaves every other line its say."""
        return self.control in ("required", "requisite")


def auth_lines(service: str, folder: Path) -> list[Line]:
    return list(_lines(service if _find(service, folder) else "other", folder, 0))


def _find(name: str, folder: Path) -> Path | None:
    folders = (folder, _VENDOR_FOLDER) if folder == FOLDER else (folder,)
    return next((each / name for each in folders if (each / name).is_file()), None)


def _lines(name: str, folder: Path, depth: int) -> Iterator[Line]:
    if depth > _MAX_DEPTH or (path := _find(name, folder)) is None:
        return
    text = re.sub(r"#.*", "", path.read_text(errors="replace")).replace("\\\n", " ")
    for found in filter(None, map(_LINE.fullmatch, text.splitlines())):
        control = (found[1] or "include").lower()
        if control in ("include", "substack"):
            yield from _lines(found[2].strip(), folder, depth + 1)
        else:
            yield Line(path.name, control, found[2])

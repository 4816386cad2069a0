"""Runs a command as a container would: as its user, with every path read-only but the declared ones."""

import os
import pwd
import subprocess
from functools import cache

# It runs in a mount namespace of its own, so nothing outside the command sees these changes.
_SCRIPT = """
set -eu
while [ "$1" != -- ]; do mount --bind "$1" "$1"; writable="${writable:-} $1 "; shift; done
shift
for path in $(findmnt --raw --noheadings --output TARGET --options rw); do
  case "$path" in /proc|/proc/*|/sys|/sys/*|/dev|/dev/*) continue ;; esac
  case "${writable:-}" in *" $path "*) continue ;; esac
  mount -o remount,bind,ro "$path" 2>/dev/null || true
done
cd "$PWD"
exec "$@"
"""
_UNSHARE = ["unshare", "--mount", "--propagation", "private"]


@cache
def can_confine():
    return os.geteuid() == 0 and subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode == 0


def ids_of(user):
    """Of a Compose `user`: `1883:1883`, or a name."""
    name, _, group = user.partition(":")
    return (int(name), int(group or name)) if name.isdecimal() else pwd.getpwnam(name)[2:4]


def confined(command, service, volumes=()):
    """`volumes` are the folders that stand in for the service's own. Without root it runs as it is."""
    if not can_confine():
        return list(command)
    uid, gid = ids_of(service["user"])
    for folder in volumes:
        os.chown(folder, uid, gid)
    writable = [*(path.partition(":")[0] for path in service.get("tmpfs", ())), *map(str, volumes)]
    user = ["setpriv", f"--reuid={uid}", f"--regid={gid}", "--clear-groups", "--no-new-privs"]
    mounts = [*_UNSHARE, "sh", "-c", _SCRIPT, "sh", *writable, "--"] if service.get("read_only") else []
    return [*mounts, *user, *command]

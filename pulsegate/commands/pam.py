"""`pulsegate pam`: the ECG as a second factor for sudo and login, through pam_exec. See docs/pam.md.

It exits with 0 only for an assertion that was signed for this request, by a key that was noted at set-up
or that such a key has named as its successor.
So a program that takes the gateway's port while the gateway is down gains nothing.
"""

import asyncio
import os
import re
import secrets
import shutil
import stat
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import jwt
import msgspec
import typer

from gateway.store.private_files import write_private
from pulsegate.cli import desktop, pam_stack
from pulsegate.cli.connection import ca_file_for, checked_id, client_for, find_gateway, run_client
from pulsegate.cli.terminal import out, plain, warn
from pulsegate.client import Client, PulsegateError
from pulsegate.errors import CommandError, nearest
from pulsegate.server.locations import LocalGateway

app = typer.Typer()

_CONFIG = Path("/etc/pulsegate/pam.json")
_CLOCK_SKEW_S = 5
_SHARED_STACKS = r"common-.*|system-auth|password-auth|other"
_SCREEN_LOCKERS = desktop.LOCKERS | {"xscreensaver", "vlock"}
_NAME = r"[\w][\w.@-]*"


class Config(msgspec.Struct, forbid_unknown_fields=True):
    url: str
    token: str
    device: str
    users: dict[str, str]  # the gateway's user for each account
    services: list[str]
    keys: dict[str, Any]  # as /v1/keys gave them at set-up, or their latest successor
    ca_file: str | None = None
    sources: tuple[str, ...] = ("sensor", "phone")
    deadline_s: Annotated[float, msgspec.Meta(gt=0, le=600)] = 45
    version: int = 1


@app.command()
def pam(
    setup: Annotated[
        str | None,
        typer.Option(metavar="DEVICE", help="Write the file for this sensor, and print PAM's lines."),
    ] = None,
    user: Annotated[
        list[str] | None,
        typer.Option(metavar="ACCOUNT[=USER]", help="With --setup: who needs the ECG. Repeatable."),
    ] = None,
    service: Annotated[
        list[str] | None,
        typer.Option(help="With --setup: where it is needed. Repeatable.", show_default="sudo and login"),
    ] = None,
    # A screen locker cannot read it, and must still get as far as `stands_aside`.
    config: Annotated[Path, typer.Option(help="The file with the token.", readable=False)] = _CONFIG,
    pam_dir: Annotated[Path, typer.Option(help="Where PAM's service files are.")] = pam_stack.FOLDER,
    url: Annotated[str | None, typer.Option(help="With --setup: a gateway on another machine.")] = None,
    token: Annotated[str | None, typer.Option(help="With --setup: an admin token. It is not kept.")] = None,
    data_dir: Annotated[Path | None, typer.Option(help="With --setup: the gateway's data folder.")] = None,
) -> None:
    """Check the ECG of the account that PAM asks about. Run it with --setup first."""
    if sys.platform == "win32":
        raise CommandError("Windows has no PAM.")
    if setup is not None:
        gateway = find_gateway(url, token, data_dir)
        services = _services(service or ["sudo", "login"])
        users, path = _users(user or []), config.absolute()
        run_client(
            lambda client: _set_up(client, gateway, setup, users, services, path), url, token, data_dir
        )
        _print_lines(users, services, path)
        if "sudo" in services:
            _warn_of_sudo(users)
    elif "PAM_USER" not in os.environ:
        raise CommandError(
            "PAM runs this command. To set it up: sudo pulsegate pam --setup DEVICE --user ACCOUNT"
        )
    else:
        try:
            if not stands_aside(config, os.environ, pam_dir):
                asyncio.run(_check(config, os.environ, pam_dir))
        except (CommandError, PulsegateError, OSError) as error:
            _say(f"Pulsegate: {error}")  # PAM shows only standard output
            raise typer.Exit(1) from None


def _say(text: str) -> None:
    print(plain(text).encode("ascii", "replace").decode(), flush=True)


def read_config(path: Path) -> Config:
    try:
        with path.open("rb") as file:
            facts = os.fstat(file.fileno())
            if facts.st_uid not in (0, os.geteuid()) or stat.S_IMODE(facts.st_mode) & 0o077:
                raise CommandError(f"Only root may read {path}. Run: chown root {path}; chmod 600 {path}")
            return msgspec.json.decode(file.read(1 << 20), type=Config)
    except OSError as error:
        raise CommandError(f"Cannot read {path}: {error.strerror}. Does PAM's line have 'seteuid'?") from None
    except msgspec.DecodeError as error:
        raise CommandError(f"{path} is damaged: {error}.") from None


def stands_aside(config: Path, pam: Mapping[str, str], folder: Path) -> bool:
    """Whether a screen locker has reached our line only because its file includes that of another service.

    A locker cannot read the token, and grants nothing that its user lacks. So the password alone decides,
    unless a success here could stand in for the password.
    """
    service = pam.get("PAM_SERVICE", "")
    is_unprivileged = os.geteuid() != 0 and not os.access(config, os.R_OK)
    if pam.get("PAM_RHOST") or not (service in _SCREEN_LOCKERS or is_unprivileged):
        return False
    if os.access(config, os.R_OK) and service in read_config(config).services:
        return False
    lines = pam_stack.auth_lines(service, folder)
    ours = [line for line in lines if line.is_ours] or [line for line in lines if line.runs_a_command]
    if not ours:  # PAM reads its files from somewhere else
        return service in _SCREEN_LOCKERS
    earlier = lines[: lines.index(ours[0])]
    # Without `seteuid` the command is unprivileged even when the service is not.
    return any("pam_succeed_if" not in line.module for line in earlier) and all(
        line.can_only_refuse and line.file != service and "seteuid" in line.module for line in ours
    )


def user_to_check(config: Config, pam: Mapping[str, str], folder: Path = pam_stack.FOLDER) -> str:
    """Refuses every use that it was not set up for."""
    service, account = pam.get("PAM_SERVICE", ""), pam["PAM_USER"]
    ours = [line for line in pam_stack.auth_lines(service, folder) if line.is_ours]
    # A service that includes the file of one that was set up is asked too, which is never the weaker choice.
    if not {service, *(line.file for line in ours)} & set(_with_sudo_i(config.services)):
        raise CommandError(f"It is set up for {', '.join(config.services)}, and not for '{service}'.")
    if pam.get("PAM_RHOST") not in (None, "", "localhost"):
        raise CommandError("A sensor here cannot vouch for someone who logs in from another machine.")
    if account not in config.users:
        raise CommandError(f"It is not set up for the account '{account}'.")
    if any(line.control == "sufficient" or "success=done" in line.control for line in ours):
        raise CommandError("An ECG must not replace the password. Make its PAM line 'required'.")
    return config.users[account]


def _with_sudo_i(services: list[str]) -> list[str]:
    """`sudo -i` has a service of its own, whose file on Red Hat includes that of sudo."""
    return [*services, "sudo-i"] if "sudo" in services and "sudo-i" not in services else services


async def _check(path: Path, pam: Mapping[str, str], folder: Path) -> None:
    config = read_config(path)
    user, nonce, audience = (
        user_to_check(config, pam, folder),
        secrets.token_urlsafe(),
        f"pam:{pam['PAM_SERVICE']}",
    )
    try:
        async with (
            client_for(LocalGateway(config.url, config.token, config.ca_file)) as client,
            asyncio.timeout(config.deadline_s),
        ):
            if (await client.request("GET", "me"))["scope"] != "verify":
                raise CommandError("Its token must have the scope 'verify'.")
            assertion = await _assertion(client, config.device, user, nonce, audience)
            keys = config.keys
            if _key_id(assertion) not in (key.get("kid") for key in keys.get("keys", ())):
                keys = follow_successions(keys, await client.request("GET", "keys", "successions"))
    except TimeoutError:
        raise CommandError(f"There was no result within {config.deadline_s:g} s.") from None
    if keys != config.keys:
        config.keys = keys
        with suppress(OSError):  # on a read-only disk, the successions are followed at each login
            _write_config(path, config)
    verify(assertion, config, user, nonce, audience)


def _key_id(signed: str) -> object:
    with suppress(jwt.PyJWTError):
        return jwt.get_unverified_header(signed).get("kid")
    return None


def follow_successions(keys: dict[str, Any], successions: object) -> dict[str, Any]:
    """The key that the trusted `keys` have handed over to. Anything that they did not sign is ignored."""
    for signed in successions if isinstance(successions, list) else ():
        with suppress(KeyError, jwt.PyJWTError):
            key = jwt.PyJWKSet.from_dict(keys)[jwt.get_unverified_header(signed)["kid"]]
            keys = {"keys": [jwt.decode(signed, key, algorithms=["EdDSA"])["next"]]}
    return keys


def _write_config(path: Path, config: Config) -> None:
    write_private(path, msgspec.json.format(msgspec.json.encode(config)).decode() + "\n")


async def _assertion(client: Client, device: str, user: str, nonce: str, audience: str) -> str:
    try:
        body = {"nonce": nonce, "audience": audience}
        return str((await client.request("POST", "users", user, "assertions", body=body))["assertion"])
    except PulsegateError as error:
        if error.reason != "no_session":
            raise
    _say(f"Hold the ECG sensor '{device}', and keep still.")
    capture = await client.authenticate(device, user, nonce=nonce, audience=audience)
    if capture.state != "accepted" or capture.assertion is None:
        raise CommandError(f"Not accepted ({capture.reason}). {capture.hint or ''}")
    return capture.assertion


def verify(assertion: str, config: Config, user: str, nonce: str, audience: str) -> None:
    try:
        claims = jwt.decode(
            assertion,
            jwt.PyJWKSet.from_dict(config.keys)[jwt.get_unverified_header(assertion)["kid"]],
            algorithms=["EdDSA"],
            issuer="pulsegate",
            audience=audience,
            subject=user,
            leeway=_CLOCK_SKEW_S,
            options={"require": ["exp", "sub", "nonce", "source"]},
        )
    except KeyError:
        raise CommandError("The answer is not signed by the gateway that it was set up with.") from None
    except jwt.PyJWTError as error:
        raise CommandError(f"The gateway's assertion is not valid: {error}.") from None
    if claims["nonce"] != nonce:
        raise CommandError("The gateway's assertion was made for another login.")
    if claims["source"] not in config.sources:
        raise CommandError(f"A signal from the source '{claims['source']}' is not accepted here.")


def _services(names: list[str]) -> list[str]:
    for name in names:
        if re.fullmatch(_SHARED_STACKS, name) or not re.fullmatch(_NAME, name):
            raise CommandError(f"Name single services, such as sudo or login. '{name}' is not one.")
        if name in _SCREEN_LOCKERS:
            raise CommandError(f"{name} would never unlock: a screen locker may not read the token.")
    return names


def _users(pairs: list[str]) -> dict[str, str]:
    users = {account: user or account for account, _, user in (pair.partition("=") for pair in pairs)}
    if not users or not all(re.fullmatch(_NAME, account) for account in users):
        raise CommandError("Name each account that needs the ECG, as in --user alice.")
    if "root" in users:
        raise CommandError("Leave root out: it is the way back in when the sensor is broken.")
    return {account: checked_id("user", user) for account, user in users.items()}


async def _set_up(
    client: Client, gateway: LocalGateway, device: str, users: dict[str, str], services: list[str], path: Path
) -> None:
    sensors = [each["id"] for each in await client.request("GET", "ecg-sensors")]
    if device not in sensors:
        raise CommandError(f"There is no ECG sensor '{device}'. {nearest(device, sensors)}")
    for user in users.values():
        if not (await client.request("GET", "users", user))["enrollments"]:
            raise CommandError(f"'{user}' would be locked out. First run: pulsegate enroll {user}")
    keys = await client.request("GET", "keys")
    issued = await client.request("POST", "tokens", body={"scope": "verify", "name": "pam"})
    config = Config(gateway.url, issued["token"], device, users, services, keys, _absolute_ca_file(gateway))
    try:
        _write_config(path, config)
    except OSError as error:
        await client.request("DELETE", "tokens", issued["id"])
        raise CommandError(f"Cannot write {path}: {error.strerror}. Run this with sudo.") from None


def _absolute_ca_file(gateway: LocalGateway) -> str | None:
    path = ca_file_for(gateway)
    return str(Path(path).absolute()) if path else None  # PAM runs the command in any folder


def _print_lines(users: dict[str, str], services: list[str], path: Path) -> None:
    program, file = (f"[{each}]" if " " in str(each) else each for each in (sys.executable, path))
    files = " and ".join(f"/etc/pam.d/{service}" for service in services)
    out.print(plain(f"Wrote {path}. Keep a root shell open while you try this."))
    out.print(f"Add these three lines to {files}, right after the line that asks for the password:\n")
    asking = ":".join(_with_sudo_i(services))
    out.print(f"auth [success=2 default=ignore] pam_succeed_if.so quiet service notin {asking}")
    out.print(f"auth [success=1 default=ignore] pam_succeed_if.so quiet user notin {':'.join(users)}")
    out.print(f"auth required pam_exec.so seteuid stdout quiet {program} -I -m pulsegate pam --config {file}")
    if any(each.stat().st_uid or each.stat().st_mode & 0o022 for each in (Path(__file__), Path(sys.prefix))):
        warn("PAM runs this installation as root, but others can change it. Install a copy that root owns.")


def _warn_of_sudo(users: dict[str, str]) -> None:
    """sudo asks PAM only when it wants a password."""
    out.print(
        "\nsudo asks for the ECG only when it asks for the password, which it remembers for some minutes. "
        f"To be asked each time, add with visudo: Defaults:{','.join(users)} timestamp_timeout=0\n"
        "For `sudo -i`, add the lines to /etc/pam.d/sudo-i too, unless that file includes sudo."
    )
    for account in users if shutil.which("sudo") else ():
        listing = ["sudo", "--non-interactive", "--list", "--other-user", account]
        rules = subprocess.run(listing, capture_output=True, text=True, errors="replace", check=False).stdout
        if re.search("NOPASSWD|!authenticate", rules):
            warn(
                f"sudo lets '{account}' run commands with no password, and so with no ECG. "
                "Remove NOPASSWD or !authenticate from their rules, which may be in /etc/sudoers.d."
            )

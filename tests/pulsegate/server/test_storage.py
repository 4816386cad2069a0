"""A data folder that has lost its key or its database, or that is in use."""

import asyncio
from contextlib import ExitStack, nullcontext

import pytest
from sqlalchemy import text

from gateway.common.errors import UnavailableError
from gateway.identity import assertions, entry_format, users
from gateway.identity.enrollments import Enrollments
from gateway.store import rotation
from gateway.store.tables import Enrollment
from gateway.store.vault import Vault
from processors.identity.matcher import MODEL
from pulsegate.commands.rotate_key import rotate_key
from pulsegate.errors import CommandError
from pulsegate.server import archive, folder_locks
from pulsegate.server.settings import Settings
from pulsegate.server.storage import open_database, open_to_serve
from tests.rigs import cli
from tests.rigs.gateway import Gateway
from tests.rigs.identity import at_angle


@pytest.fixture
def settings(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_locks, "_WAIT_S", 0)
    monkeypatch.setattr("gateway.store.rotation._IN_FLIGHT_S", 0)
    monkeypatch.setattr("pulsegate.server.process.run_until_stopped", asyncio.run)
    settings = Settings(data_dir=tmp_path / "data")
    enroll(settings, users.create)
    settings.gateway_id_path.write_text("hall\n")
    return settings


def on_database(settings, work, opened=open_to_serve):
    async def run():
        async with opened(settings) as database:
            return await database.write(work)

    return asyncio.run(run())


def enroll(settings, first=lambda *_: None):
    """With whatever key is there, or else a new one, as the first release did."""

    def work(db):
        vault = Vault(settings.key_path)
        first(db, "alice")
        db.flush()
        assertions.signing_key(db, vault)
        stored = entry_format.pack_features(at_angle(1))
        sealed = {column: vault.seal(stored, f"{column}:alice") for column in ("recording", "vector")}
        db.add(Enrollment(user="alice", device="desk", source="sensor", created_at=0, model=MODEL, **sealed))

    on_database(settings, work, open_database)


def readable(settings):
    return len(on_database(settings, lambda db: Enrollments(Vault(settings.key_path)).vectors(db, "alice")))


@pytest.mark.parametrize("problem", ["is missing", "does not belong"])
def test_without_its_key_it_does_not_start_and_both_ways_out_work(settings, problem):
    key = settings.key_path.read_text()

    def lose_key():
        settings.key_path.unlink()
        if problem != "is missing":
            Vault(settings.key_path)
        for refused in (lambda: readable(settings), lambda: rotate_key(settings.data_dir)):
            with pytest.raises(CommandError, match=f"{problem}.*Put it back.*--forget-unreadable"):
                refused()
        assert settings.key_path.exists() == (problem != "is missing")

    lose_key()
    settings.key_path.write_text(key)
    assert readable(settings) == 1
    lose_key()
    rotate_key(settings.data_dir, forget_unreadable=True)
    assert on_database(settings, lambda db: users.account(db, "alice")).enrollments == 0
    enroll(settings)
    assert readable(settings) == 1


def test_a_key_that_goes_while_the_gateway_runs_is_not_replaced(settings):
    vault = Vault(settings.key_path)
    settings.key_path.unlink()
    with pytest.raises(UnavailableError, match="Cannot read the keys"):
        vault.seal(b"heart", "vector:alice")
    assert not settings.key_path.exists()


def test_a_folder_whose_key_was_once_replaced_is_mended_and_loses_nothing(settings, tmp_path, caplog):
    first_key = settings.key_path.read_text()
    settings.key_path.unlink()
    enroll(settings)
    second_key = settings.key_path.read_text()
    assert readable(settings) == 1  # enrolling again has helped
    assert "(enrollments: 1). Add that key" in caplog.text

    settings.key_path.write_text(first_key)
    assert archive.save(settings, tmp_path / "backup.zip")["enrollments"] == 2
    rotate_key(settings.data_dir)
    assert (readable(settings), len(on_database(settings, assertions.public_keys))) == (1, 1)

    settings.key_path.write_text(settings.key_path.read_text() + second_key)
    rotate_key(settings.data_dir)
    assert (readable(settings), len(settings.key_path.read_text().split())) == (2, 1)


def test_a_key_on_another_volume_is_rotated_there(settings, tmp_path):
    kept = settings.key_path.rename(tmp_path / "elsewhere.key")
    settings.key_path.symlink_to(kept)
    before = kept.read_text()
    rotate_key(settings.data_dir)
    assert settings.key_path.is_symlink() and kept.read_text() != before
    with folder_locks.rotating(settings), pytest.raises(CommandError, match="being rotated"):
        rotate_key(settings.data_dir)


def test_the_advice_to_erase_names_a_key_file_that_is_kept_elsewhere(settings, tmp_path, caplog):
    settings.key_path.unlink()
    apart = Settings(data_dir=settings.data_dir, key_file=tmp_path / "elsewhere.key")
    enroll(apart)
    assert readable(apart) == 1
    assert f"PULSEGATE_KEY_FILE={apart.key_path} pulsegate rotate-key" in caplog.text


def test_nothing_is_erased_under_a_running_gateway_whose_key_the_command_does_not_have(settings, tmp_path):
    apart = Settings(data_dir=settings.data_dir, key_file=settings.key_path.rename(tmp_path / "apart.key"))
    with folder_locks.serving(apart), pytest.raises(CommandError, match="PULSEGATE_KEY_FILE"):
        rotate_key(settings.data_dir, forget_unreadable=True)
    assert readable(apart) == 1


def test_an_empty_key_file_is_a_lost_key(settings):
    settings.key_path.write_text("")
    with pytest.raises(CommandError, match=r"is empty.*Put it back.*--forget-unreadable"):
        readable(settings)
    rotate_key(settings.data_dir, forget_unreadable=True)
    enroll(settings)
    assert readable(settings) == 1


@pytest.mark.parametrize("problem", ["empty", "missing"])
def test_a_lost_database_beside_a_key_is_no_fresh_start(settings, tmp_path, problem):
    archive.save(settings, tmp_path / "backup.zip")
    settings.sqlite_path.unlink()
    if problem == "empty":
        settings.sqlite_path.touch()
    for _ in range(2):
        with pytest.raises(CommandError, match=f"is {problem}.*restore.*start afresh"):
            readable(settings)
    archive.restore(settings, tmp_path / "backup.zip", replace=True)
    assert readable(settings) == 1


@pytest.mark.parametrize("damage", ["cut", "header", "table"])
def test_a_damaged_database_is_noticed_at_the_start_and_the_way_back_works(settings, tmp_path, damage):
    archive.save(settings, tmp_path / "backup.zip")
    content = bytearray(settings.sqlite_path.read_bytes())
    if damage == "cut":
        del content[len(content) // 2 :]
    else:  # the start reads nothing from the timeline's table
        page = "SELECT rootpage FROM sqlite_master WHERE name = 'track_hours'"
        start = (
            0 if damage == "header" else 4096 * (on_database(settings, lambda db: db.scalar(text(page))) - 1)
        )
        content[start : start + 4096] = bytes(4096)
    settings.sqlite_path.write_bytes(content)
    with pytest.raises(CommandError, match=r"is damaged.*pulsegate restore --replace"):
        readable(settings)
    with pytest.raises(CommandError, match="is damaged"):
        archive.restore(settings, tmp_path / "backup.zip", replace=False)
    archive.restore(settings, tmp_path / "backup.zip", replace=True)
    assert readable(settings) == 1
    assert (settings.data_dir / "pulsegate.db.damaged-1").read_bytes() == content
    assert settings.sqlite_path.stat().st_mode & 0o077 == 0


def test_a_key_may_be_put_in_place_before_the_first_start(tmp_path):
    settings = Settings(data_dir=tmp_path)
    Vault(settings.key_path)
    assert on_database(settings, users.accounts) == []


APART = {"broker": "mqtt://hub"}
SHARED = {**APART, "database": "postgresql://hub/pulsegate"}


@pytest.mark.parametrize(
    ("running", "allowed"),
    [
        ([{}, {}], False),
        ([{}, {"gateway_id": "other", "database": "postgresql://hub/other"}], False),
        ([{}, {**APART, "role": "api"}], False),
        ([{**APART, "role": "api"}, {}], False),
        ([SHARED, SHARED], False),
        ([SHARED, {**SHARED, "gateway_id": "hall"}], False),
        ([{**APART, "role": "processors"}] * 2, False),
        ([{**APART, "role": role} for role in ("api", "api", "processors", "devices")], True),
        ([{**SHARED, "role": "processors"}, SHARED, {**SHARED, "gateway_id": "kitchen"}], True),
    ],
)
def test_only_the_roles_of_one_deployment_share_a_folder(settings, running, allowed):
    *others, last = (Settings(data_dir=settings.data_dir, **each) for each in running)
    with ExitStack() as stack:
        for other in others:
            stack.enter_context(folder_locks.serving(other))
        with nullcontext() if allowed else pytest.raises(CommandError, match="Another Pulsegate"):
            stack.enter_context(folder_locks.serving(last))
        with pytest.raises(CommandError, match="Stop it"):
            stack.enter_context(folder_locks.alone(settings))
    with folder_locks.serving(last):
        pass


def test_a_second_gateway_is_refused_and_a_killed_one_leaves_no_lock(tmp_path):
    with Gateway(tmp_path) as gateway:
        second = cli.run("serve", "--data-dir", gateway.data_dir, "--port", 0, "--mqtt-port", 0)
        assert second.returncode == 1 and "Another Pulsegate is running" in second.stderr
        assert [note.stem for note in gateway.data_dir.glob("running/*.json")] == [str(gateway.port)]
        gateway.kill()
        gateway.start()


def test_a_copy_that_starts_while_another_makes_the_first_key_is_not_refused(settings, monkeypatch):
    key, census = settings.key_path.read_text(), rotation.census
    settings.key_path.unlink()

    def just_after_the_other_copy(db, headers):
        settings.key_path.write_text(key)
        return census(db, headers)

    monkeypatch.setattr(rotation, "census", just_after_the_other_copy)
    assert readable(settings) == 1

import json
import sqlite3
import zipfile
from contextlib import closing

import pytest
from typer.testing import CliRunner

from gateway.store.vault import Vault
from pulsegate.commands import backup, restore
from pulsegate.errors import CommandError
from tests.rigs import cli, faults
from tests.rigs.gateway import Gateway
from tests.rigs.servers import Postgres


def run(module, *arguments):
    result = CliRunner().invoke(module.app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def users_in(folder):
    with closing(sqlite3.connect(folder / "pulsegate.db")) as db:
        return db.execute("SELECT id, name FROM users ORDER BY id").fetchall()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A backup of a running gateway, and what that gateway held."""
    folder = tmp_path_factory.mktemp("backup")
    with Gateway(folder) as gateway:
        gateway.pair("desk", person="alice")
        gateway.call("POST", "/v1/users", {"id": "alice", "name": "Älice 'x' 爱"})
        gateway.enroll("alice", "desk")
        token = gateway.token("verify")
        result = cli.run("backup", "--data-dir", gateway.data_dir, cwd=folder)
        assert "users: 1, enrollments: 1, devices: 1" in result.stdout, result.stderr
        (archive,) = folder.glob("pulsegate-*.zip")
        with pytest.raises(CommandError, match="running"):
            run(restore, archive, "--data-dir", gateway.data_dir, "--replace")
        return archive, faults.holdings(gateway), token, gateway.data_dir


def test_a_backup_goes_from_sqlite_into_postgresql_and_back(saved, tmp_path):
    archive, holdings, token, _ = saved
    assert archive.stat().st_mode & 0o077 == 0
    with Postgres() as postgres:
        gateway = Gateway(tmp_path, DATABASE=postgres.url)
        place = "--data-dir", gateway.data_dir, "--database", postgres.url
        run(restore, archive, *place)
        with gateway:
            assert faults.holdings(gateway) == holdings
            gateway.wait_for_state("desk", "streaming")  # it is paired to the gateway's id
            assert gateway.authenticate("desk", "alice", token)["state"] == "accepted"
            events = gateway.call("GET", "/v1/events", type="auth")["events"]
            assert [event["result"] for event in events] == ["accepted", "enrolled"]
            with pytest.raises(CommandError, match="running"):
                run(
                    restore,
                    archive,
                    "--data-dir",
                    tmp_path / "elsewhere",
                    "--database",
                    postgres.url,
                    "--replace",
                )
            run(backup, tmp_path / "second.zip", *place)
    run(restore, tmp_path / "second.zip", "--data-dir", tmp_path / "back")
    assert users_in(tmp_path / "back") == [("alice", "Älice 'x' 爱")]


def test_nothing_is_overwritten_unasked_and_no_key_is_ever_lost(saved, tmp_path):
    archive, _, _, data_dir = saved
    before = archive.read_bytes()
    with pytest.raises(CommandError, match="exists already"):
        run(backup, archive, "--data-dir", data_dir)
    assert archive.read_bytes() == before

    vault = Vault(tmp_path / "encryption.key")
    sealed = vault.seal(b"heart", "vector:bob")
    with pytest.raises(CommandError, match=r"encryption\.key.*--replace"):
        run(restore, archive, "--data-dir", tmp_path)
    run(restore, archive, "--data-dir", tmp_path, "--replace")
    assert vault.open(sealed, "vector:bob") == b"heart"

    with closing(sqlite3.connect(tmp_path / "pulsegate.db")) as db, db:
        db.execute("INSERT INTO users (id, created_at) VALUES ('bob', 0)")
    with pytest.raises(CommandError, match=r"pulsegate\.db.*--replace"):
        run(restore, archive, "--data-dir", tmp_path)
    assert len(users_in(tmp_path)) == 2
    run(restore, archive, "--data-dir", tmp_path, "--replace")
    assert len(users_in(tmp_path)) == 1


def test_a_backup_that_could_not_be_restored_is_not_made(saved, tmp_path):
    database = f"sqlite:///{saved[3]}/pulsegate.db"
    with pytest.raises(CommandError, match="no database"):
        run(backup, tmp_path, "--data-dir", tmp_path)
    with pytest.raises(CommandError, match="no key"):
        run(backup, tmp_path, "--data-dir", tmp_path, "--database", database)
    Vault(tmp_path / "encryption.key")
    with pytest.raises(CommandError, match="key that this gateway does not have"):
        run(backup, tmp_path, "--data-dir", tmp_path, "--database", database)
    with pytest.raises(CommandError, match="No such file"):
        run(backup, tmp_path / "missing" / "backup.zip", "--data-dir", saved[3])
    assert [path.name for path in tmp_path.iterdir()] == ["encryption.key"]


def changed(archive, folder, name, change):
    with zipfile.ZipFile(archive) as old, zipfile.ZipFile(folder / "changed.zip", "w") as new:
        for entry in old.namelist():
            new.writestr(entry, change(old.read(entry)) if entry == name else old.read(entry))
    return (folder / "changed.zip").read_bytes()


def next_revision(content):
    with closing(sqlite3.connect(":memory:")) as db:
        db.deserialize(content)
        db.executescript("UPDATE alembic_version SET version_num = '9999'")
        return db.serialize()


def test_a_damaged_or_newer_archive_is_refused_before_anything_is_written(saved, tmp_path):
    whole = saved[0].read_bytes()
    for content, complaint in (
        (b"", "damaged"),
        (whole[:-100], "damaged"),
        (whole[:5000] + bytes(byte ^ 0xFF for byte in whole[5000:5008]) + whole[5008:], "damaged"),
        (changed(saved[0], tmp_path, "manifest.json", lambda _: json.dumps({"format": 2})), "newer release"),
        (changed(saved[0], tmp_path, "pulsegate.db", next_revision), "newer release"),
    ):
        (tmp_path / "bad.zip").write_bytes(content)
        with pytest.raises(CommandError, match=complaint):
            run(restore, tmp_path / "bad.zip", "--data-dir", tmp_path / "data")
    assert not (tmp_path / "data").exists()

"""The timeline, who had each device, alerts, late uploads, and what enrollments learn."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("enrollments", sa.Column("learned_from", _SERIAL, nullable=True))
    op.add_column("captures", sa.Column("findings", sa.JSON(), nullable=True))
    _create_timeline()
    _create_device_tables()
    # Earlier changes of user were not kept, so the present one stands for the time since pairing.
    op.execute(
        "INSERT INTO assignments (device_id, user_id, since, erased) "
        "SELECT id, user_id, created_at, false FROM devices"
    )
    op.execute(
        "UPDATE events SET user_id = "
        "(SELECT user_id FROM devices WHERE devices.id = events.device_id AND created_at <= events.t) "
        "WHERE type = 'wear'"
    )


def _create_timeline() -> None:
    op.create_table(
        "assignments",
        sa.Column("id", _SERIAL, nullable=False),
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("user_id", sa.Text(), nullable=True),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("erased", sa.Boolean(), nullable=False),
        _belongs_to("assignments", "user", "SET NULL"),
        sa.PrimaryKeyConstraint("id", name="pk_assignments"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_assignments_device_id", "assignments", ["device_id"])
    op.create_table(
        "tracks",
        sa.Column("id", _SERIAL, nullable=False),
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("user_id", sa.Text(), nullable=True),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        _belongs_to("tracks", "user"),
        sa.PrimaryKeyConstraint("id", name="pk_tracks"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_tracks_device_id", "tracks", ["device_id"])
    for table, period, content in (("track_hours", "hour", "minutes"), ("track_days", "day", "worn")):
        op.create_table(
            table,
            sa.Column("track_id", _SERIAL, nullable=False),
            sa.Column(period, sa.Integer(), nullable=False),
            sa.Column(content, sa.LargeBinary(), nullable=False),
            _belongs_to(table, "track"),
            sa.PrimaryKeyConstraint("track_id", period, name=f"pk_{table}"),
        )


def _create_device_tables() -> None:
    op.create_table(
        "device_states",
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("last_seen", sa.Double(), nullable=True),
        sa.Column("judged_until", sa.Double(), nullable=True),
        sa.Column("not_worn_s", sa.Integer(), nullable=False),
        sa.Column("battery", sa.Integer(), nullable=True),
        sa.Column("alerts", sa.JSON(), nullable=False),
        _belongs_to("device_states", "device"),
        sa.PrimaryKeyConstraint("device_id", name="pk_device_states"),
    )
    op.create_table(
        "uploads",
        sa.Column("id", _SERIAL, nullable=False),
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("signal", sa.Text(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("received_at", sa.Double(), nullable=False),
        sa.Column("first_t", sa.Double(), nullable=False),
        sa.Column("last_t", sa.Double(), nullable=False),
        sa.Column("count", sa.Integer(), nullable=False),
        sa.Column("points", sa.LargeBinary(), nullable=False),
        _belongs_to("uploads", "device"),
        sa.PrimaryKeyConstraint("id", name="pk_uploads"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_uploads_device_id", "uploads", ["device_id", "first_t"])


def _belongs_to(table: str, parent: str, on_delete: str = "CASCADE") -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(
        [f"{parent}_id"], [f"{parent}s.id"], name=f"fk_{table}_{parent}_id", ondelete=on_delete
    )

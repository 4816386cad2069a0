"""Who wore a device during a session, whose each recording is, and no logins for a later user of an id."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("assignments", sa.Column("until", sa.Double(), nullable=True))
    op.add_column("assignments", sa.Column("session_id", sa.Text(), nullable=True))
    op.add_column("assignments", sa.Column("purged", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_index("ix_assignments_session_id", "assignments", ["session_id"])
    op.create_table(
        "recordings",
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("assignment_id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("last_t", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["assignment_id"], ["assignments.id"], name="fk_recordings_assignment_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("device_id", "name", name="pk_recordings"),
    )
    # Logins from before a user was created are those of a deleted user who had the same id.
    for table, started, which in (("events", "t", "type = 'auth'"), ("sessions", "started_at", "true")):
        created = f"(SELECT created_at FROM users WHERE users.id = {table}.user_id)"
        op.execute(
            f"UPDATE {table} SET user_id = user_id || '-removed' WHERE {which} AND {started} < {created}"
        )

"""All posted batches wait in `uploads`, and they outlast the pairing of their device."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "senders",
        sa.Column("device_id", sa.Text(), nullable=False),
        sa.Column("paired_at", sa.Double(), nullable=False),
        sa.Column("driver", sa.Text(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("record", sa.Boolean(), nullable=False),
        sa.Column("battery", sa.Integer(), nullable=True),
        sa.Column("seen", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("device_id", name="pk_senders"),
    )
    op.execute(
        "INSERT INTO senders (device_id, paired_at, driver, options, record, seen) "
        "SELECT id, created_at, driver, options, record, '{}' FROM devices "
        "WHERE id IN (SELECT device_id FROM uploads)"
    )
    op.drop_index("ix_uploads_device_id", "uploads")
    is_sqlite = op.get_bind().dialect.name == "sqlite"  # which reads a whole blob to reach a later column
    with op.batch_alter_table("uploads", table_kwargs={"sqlite_autoincrement": True}) as uploads:
        uploads.drop_constraint("fk_uploads_device_id", type_="foreignkey")
        columns: list[sa.Column[Any]] = [
            sa.Column("next_t", sa.Double(), nullable=True),
            sa.Column("is_new", sa.Boolean(), nullable=False, server_default=sa.false()),
            sa.Column("details", sa.JSON(), nullable=True),
        ]
        for column in columns:
            uploads.add_column(column, insert_before="points" if is_sqlite else None)
    op.execute("UPDATE uploads SET next_t = first_t")
    op.create_index("ix_uploads_device_id", "uploads", ["device_id", "next_t"])
    op.create_index("ix_uploads_is_new", "uploads", ["is_new", "device_id"])

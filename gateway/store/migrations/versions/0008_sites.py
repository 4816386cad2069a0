"""Sites and their users, the level of a login, rotated signing keys, and the audit log."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    for table, column, kind in (
        ("users", "site", sa.Text()),
        ("users", "external_id", sa.Text()),
        ("tokens", "site", sa.Text()),
        ("captures", "level", sa.Text()),
        ("sessions", "level", sa.Text()),
        ("signing_keys", "listed_until", sa.Double()),
        ("signing_keys", "successions", sa.Text()),
    ):
        op.add_column(table, sa.Column(column, kind, nullable=True))
    op.create_index("ix_users_site", "users", ["site", "external_id"], unique=True)
    op.create_table(
        "audit",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("t", sa.Double(), nullable=False),
        sa.Column("token_id", sa.Text(), nullable=False),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("status", sa.Integer(), nullable=False),
        sa.Column("user_id", sa.Text(), nullable=True),
        sa.Column("device_id", sa.Text(), nullable=True),
        sa.Column("target", sa.Text(), nullable=True),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_audit"),
        sqlite_autoincrement=True,
    )
    for column in ("t", "user_id"):
        op.create_index(f"ix_audit_{column}", "audit", [column])

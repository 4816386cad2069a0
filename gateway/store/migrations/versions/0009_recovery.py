"""Recovery codes, rejected logins that wait to be confirmed, and the entries that are made of those."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("enrollments", sa.Column("misses", sa.Integer(), nullable=True))
    op.create_table(
        "recovery_codes",
        sa.Column("user_id", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("user_id", "digest", name="pk_recovery_codes"),
        sa.ForeignKeyConstraint(["user_id"], ["users.id"], "fk_recovery_codes_user_id", ondelete="CASCADE"),
    )
    op.create_table(
        "near_misses",
        sa.Column("capture_id", sa.Text(), nullable=False),
        sa.Column("user_id", sa.Text(), nullable=False),
        sa.Column("recording", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("capture_id", name="pk_near_misses"),
        sa.ForeignKeyConstraint(
            ["capture_id"], ["captures.id"], "fk_near_misses_capture_id", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(["user_id"], ["users.id"], "fk_near_misses_user_id", ondelete="CASCADE"),
    )

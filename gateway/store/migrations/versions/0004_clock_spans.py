"""The spans of time that the gateway has seen pass. The history that is there makes the first."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "clock_spans",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("until", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_clock_spans"),
    )
    times = "SELECT t FROM events UNION ALL SELECT 3600.0 * hour FROM track_hours"
    span = f"SELECT min(t) AS since, max(t) AS until FROM ({times}) AS times"
    op.execute(
        f"INSERT INTO clock_spans (since, until) SELECT * FROM ({span}) AS span WHERE since IS NOT NULL"
    )

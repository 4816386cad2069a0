"""An hour of the timeline knows when a file was last imported into it."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("track_hours", sa.Column("imported_at", sa.Double(), nullable=True))

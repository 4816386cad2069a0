"""Each hour of the timeline keeps its beats."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("track_hours", sa.Column("beats", sa.LargeBinary(), nullable=True))

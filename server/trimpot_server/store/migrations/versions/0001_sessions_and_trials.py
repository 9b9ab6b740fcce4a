"""Sessions, their studies, trials and asks."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _session_key() -> sa.Column[int]:
    session = sa.ForeignKey("trimpot_sessions.id", ondelete="CASCADE")
    return sa.Column("session_id", sa.Integer, session, primary_key=True)


def upgrade() -> None:
    op.create_table(
        "trimpot_sessions",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("setup_digest", sa.Text, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("search_state", sa.Text, nullable=False),
        sa.Column("refinement", sa.JSON(none_as_null=True)),
        sa.Column("refine_request_id", sa.Text, nullable=False),
        sa.Column("done_reason", sa.Text, nullable=False),
        sa.Column("progress", sa.JSON, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "trimpot_revisions",
        _session_key(),
        sa.Column("revision", sa.Integer, primary_key=True),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("study", sa.JSON, nullable=False),
    )
    op.create_table(
        "trimpot_trials",
        _session_key(),
        sa.Column("id", sa.BigInteger, primary_key=True),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("params", sa.JSON, nullable=False),
        sa.Column("fidelity", sa.Integer, nullable=False),
        sa.Column("corners", sa.JSON, nullable=False),
        sa.Column("cost", sa.Double, nullable=False),
        sa.Column("origin", sa.Text, nullable=False),
        sa.Column("results", sa.JSON(none_as_null=True)),
        sa.Column("simulated", sa.JSON(none_as_null=True)),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("attempt", sa.Integer, nullable=False),
        sa.Column("worker", sa.Text, nullable=False),
        sa.Column("lease_seconds", sa.Double, nullable=False),
        sa.Column("lease_until", sa.Double),
        sa.Column("leases_lost", sa.Integer, nullable=False),
        sa.Column("abandoned", sa.Boolean, nullable=False),
        sa.Column("finished_at", sa.Double),
        sa.Index("trimpot_trials_by_version", "session_id", "version"),
    )
    op.create_table(
        "trimpot_asks",
        _session_key(),
        sa.Column("request_id", sa.Text, primary_key=True),
        sa.Column("leases", sa.JSON, nullable=False),
    )

"""Alembic's entry point. `Store` hands it a connection that is already in a write transaction."""

from alembic import context

from trimpot_server.store.schema import VERSION_TABLE

connection = context.config.attributes["connection"]
context.configure(connection=connection, version_table=VERSION_TABLE, render_as_batch=True)
context.run_migrations()

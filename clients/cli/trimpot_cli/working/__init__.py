"""The worker: where its trials come from, where they run, and how it stops."""

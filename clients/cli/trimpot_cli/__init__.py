"""The `trimpot` command and the worker loop: the one place that joins client, server and simulators. Internal."""

"""Readers of the files that simulators write."""

"""Runs circuit simulators and reads their results. Internal."""

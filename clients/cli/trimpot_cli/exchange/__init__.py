"""Trials as CSV and JSON files."""

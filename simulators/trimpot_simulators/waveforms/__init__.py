"""Measurements on simulated waveforms, whichever tool made them."""

"""Benches made of what is already open: devices, samples in memory, or another bench."""

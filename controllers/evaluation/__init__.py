"""Bearing error against the truth: what to vary, the trials on each kind of bench, and their figures."""

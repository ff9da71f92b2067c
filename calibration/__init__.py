"""Procedures that measure an array. Their product is an `ArrayModel` and its `ModelError`."""

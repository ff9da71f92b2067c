"""The publications' experiments, run through the product."""

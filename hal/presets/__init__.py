"""The bench files behind `mock:NAME`."""

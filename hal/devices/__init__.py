"""What the drivers share: clocks, mixers, tuning steps, recovery from a fault, and shutting down."""

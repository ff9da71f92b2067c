"""Drivers for instruments, on pyvisa. It is imported only when an instrument is opened."""

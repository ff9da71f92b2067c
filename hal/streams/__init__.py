"""Receivers that send one unbroken stream of samples: through SoapySDR, or from GNU Radio over ZeroMQ."""

from .sections import SoapySection, ZmqSection

__all__ = ["SoapySection", "ZmqSection"]

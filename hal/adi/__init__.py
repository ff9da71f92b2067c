"""Drivers for ADI boards, on pyadi-iio. It is imported only when a board is opened."""

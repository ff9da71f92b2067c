"""Readers of the elements' patterns: tables, NumPy arrays, and the exports of HFSS, CST, FEKO and NEC-2.

Each reader gives `FarField`s in its file's own axes, and `read_patterns` joins them into one `PatternTable`.
"""

from .reading import holds_patterns, pattern_files, read_patterns

__all__ = ["holds_patterns", "pattern_files", "read_patterns"]

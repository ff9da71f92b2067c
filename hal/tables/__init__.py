"""The one reader of tables, as people and programs save them: text with any delimiter, and Excel workbooks.

What a table leaves in doubt is refused, and each column that is left unused is named in a warning.
"""

from .cells import is_complex, is_number, words_of
from .columns import Columns, Quantity, find_columns, read_columns
from .numbering import in_numbered_order, is_label
from .reading import read_table
from .table import Table

__all__ = [
    "Columns",
    "Quantity",
    "Table",
    "find_columns",
    "in_numbered_order",
    "is_complex",
    "is_label",
    "is_number",
    "read_columns",
    "read_table",
    "words_of",
]

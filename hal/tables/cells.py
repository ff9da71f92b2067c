"""The cells of one line of text, and the numbers and words in a cell."""

import csv
import re
import unicodedata

_UNSIGNED = r"(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?{_UNSIGNED}", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_UNSIGNED}(?=[-+]))?(?:\+-|[-+])?{_UNSIGNED}[ij]\)?", re.IGNORECASE)
_BETWEEN_PARTS = re.compile(rf"(?<=\d) *([-+]) *(?={_UNSIGNED}[ij]\b)")  # MATLAB prints 1 - 2i
# Digits in groups, where a different decimal mark leaves no doubt.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:,\d{3})+\.|(?:\.\d{3})+,|(?:[ ']\d{3})+[.,])\d+")
_PLAIN_ROW = re.compile(r"[-+.,\deE]*\d")
_DASHES = str.maketrans("−–‐‑", "----")


def normalised(text: str) -> str:
    """With plain digits, spaces and minus signs, and without the invisible marks that editors leave."""
    return re.sub("[\ufeff\u200b\x1a]", "", unicodedata.normalize("NFKC", text).translate(_DASHES))


def split_cells(line: str, delimiter: str) -> list[str]:
    """Without a comment or empty cells at the line's end."""
    if delimiter == "," and _PLAIN_ROW.fullmatch(line):  # most lines of a long table
        return line.split(",")
    line = _BETWEEN_PARTS.sub(r"\1", re.sub(r"\s+#\s.*", "", line))
    if delimiter == " ":
        line = re.sub(r"\s+(?=[(\[](?![-+.\d]))", "", " ".join(line.split()))  # a unit stays with its name
    if delimiter == "|":
        line = line.strip().strip("|")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("'") for cell in cells]
    cells = [re.sub(r"[ ',.](?=.*[.,])", "", cell) if _GROUPED.fullmatch(cell) else cell for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    """Whether it is a real number, with a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(cell))


def is_complex(cell: str) -> bool:
    """Whether it is a number with an imaginary part, as Python, NumPy or MATLAB writes one."""
    return bool(_COMPLEX.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether it is a number, real or complex."""
    return is_number(cell) or is_complex(cell)


def value_of(cell: str) -> complex:
    """Of a cell that passes `is_value`."""
    return complex(cell.lower().strip("()").replace(",", ".").replace("+-", "-").replace("i", "j"))


def words_of(name: str) -> list[str]:
    """The words of a column's name, in lower case. `posX (mm)` has three, and `phase/°` ends in deg."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name.replace("°", " deg "))
    return re.findall(r"[^\W_]+", spaced.lower())


def phrase_of(name: str) -> str:
    """Its words, with a space between them."""
    return " ".join(words_of(name))

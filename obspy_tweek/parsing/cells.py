"""What all kinds of cell share: how a blank looks, how a fault is told, and safety in spreadsheets."""

import re
import unicodedata

BLANKS = frozenset({"", "nan", "nat", "na", "n/a", "#n/a", "null", "none", "-", "--"})

_PUNCTUATION = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("′’‘´`", "'")
    | dict.fromkeys("″”“", '"')
    | dict.fromkeys("º˚", "°")
)
# Apostrophes before the sign count too, so that a text which starts with one comes back unchanged.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])")
_QUOTED_CHARACTERS = 40


class CellError(ValueError):
    """A value cannot be read. The caller adds the file and the line or key, and raises a `TweekError`."""

    def __init__(self, cell: str, cause: str, row: int = 0) -> None:
        super().__init__(f"{quoted(cell)} {cause}")
        self.row = row


def quoted(text: object) -> str:
    """Return a user's text in quotes, short and printable enough for a message of one line."""
    shown = "".join(c if c.isprintable() else "?" for c in str(text)[: _QUOTED_CHARACTERS + 1])
    return f'"{shown[:_QUOTED_CHARACTERS]}..."' if len(shown) > _QUOTED_CHARACTERS else f'"{shown}"'


def plain(cell: str) -> str:
    """Return a cell trimmed, with typographic signs, spaces and digits as their ASCII twins."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_PUNCTUATION))
    return cell.strip()


def is_blank(cell: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return plain(cell).lower() in BLANKS


def protect_text(text: str) -> str:
    """Return a text cell that no spreadsheet takes for a formula. Not for numbers.

    >>> protect_text("=1+1"), protect_text("night.wav")
    ("'=1+1", 'night.wav')
    """
    return f"'{text}" if _FORMULA.match(text) else text


def restore_text(cell: str) -> str:
    """Undo `protect_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell

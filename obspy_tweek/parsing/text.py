"""Bytes to text, whatever saved them."""

import codecs
import re
import warnings
from pathlib import Path

from obspy_tweek.errors import InputError, TweekWarning

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A legacy code page, and the letters that everyday words in it are made of, as its own bytes.
_SCRIPTS = {
    "cp949": rb"(?:[\xb0-\xc8][\xa1-\xfe])+",
    "gbk": rb"(?:[\xb0-\xf7][\xa1-\xfe])+",
    "cp932": rb"(?:[\x82\x83\x88-\x9f][\x40-\x7e\x80-\xfc])+",
    "cp1251": rb"[\xa8\xaa\xaf\xb2\xc0-\xdf]?[\xb3\xb8\xba\xbf\xe0-\xff]{2,}|[\xc0-\xdf]{3,}",
}
_SAMPLE_BYTES = 1 << 16
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)


def unicode_form(head: bytes) -> tuple[str, int]:
    """Return the encoding that a file's first bytes show (else UTF-8), and the length of its mark."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    even, odd = head[:200:2], head[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if len(zeros) >= 4 and zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding, 0
    return "utf-8", 0


def is_text(head: bytes) -> bool:
    """Tell whether a file's first bytes are text in any encoding."""
    encoding, mark = unicode_form(head)
    return not _CONTROLS.search(head[mark:].decode(encoding, "replace"))


def decode(data: bytes, name: str) -> str:
    """Return the text with `\\n` for line ends and no code fence. `name` names the file in messages.

    A legacy code page has no mark, so it is guessed, with a warning if letters depend on the guess.
    """
    if not is_text(data[:_SAMPLE_BYTES]):
        kind = "a workbook or an archive" if data.startswith((b"PK", b"\xd0\xcf")) else "not text"
        raise InputError(f"{name} is {kind}. Save it as plain text (CSV for a table) in UTF-8.")
    encoding, mark = unicode_form(data)
    try:
        text = data[mark:].decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"{name} is cut or garbled: it is not valid {encoding}. Save it again."
            ) from None
        text = _decode_legacy(data[mark:], name)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return (_FENCE.sub("", text) if "```" in text else text).rstrip("\x1a")


def first_bytes(path: Path, count: int) -> bytes:
    """Return a file's start, or nothing if it cannot be read. A pipe, which is read once, is left alone."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(count)
    except OSError:
        return b""


def read_text(path: str | Path, limit_bytes: int) -> str:
    """Read and `decode` a file. Raises `InputError` if it is missing, not text or over the limit."""
    try:
        if Path(path).is_dir():
            raise InputError(f"{path} is a folder. Give a file's name.")
        with Path(path).open("rb") as file:
            too_long = Path(path).stat().st_size > limit_bytes
            data = b"" if too_long else file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check its name.") from error
    if too_long or len(data) > limit_bytes:
        raise InputError(f"{path} is over the limit of {limit_bytes / 1e6:g} MB. Is it the right file?")
    return decode(data, str(path))


def _decode_legacy(data: bytes, name: str) -> str:
    encoding = _guess_code_page(data[:_SAMPLE_BYTES])
    if encoding == "cp1252":
        # Byte by byte, since an edit in a second program can leave one such letter amid UTF-8.
        escaped = data.decode("utf-8", "surrogateescape")
        text = escaped.translate(
            {0xDC00 + b: bytes([b]).decode(encoding, "replace") for b in range(128, 256)}
        )
    else:
        text = data.decode(encoding, "replace")
    if re.search(r"[^\x00-\xbf‘-”–—]", text):
        warnings.warn(
            f"{name} is not UTF-8, and was read as {encoding}. If a name looks wrong, save it as UTF-8.",
            TweekWarning,
            stacklevel=2,
        )
    return text


def _guess_code_page(sample: bytes) -> str:
    def high_bytes(part: bytes) -> int:
        return sum(byte > 127 for byte in part)

    # In Western text, accented letters stand alone or in pairs among ASCII ones.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){3}", sample):
        return "cp1252"
    if sample.decode("utf-8", "replace").count("\ufffd") < high_bytes(sample) / 3:
        return "cp1252"
    share = {page: high_bytes(b"".join(re.findall(words, sample))) for page, words in _SCRIPTS.items()}
    # A tie goes to the script whose letters are the least likely to fit by chance.
    return max(("cp949", "cp1251", "gbk", "cp932"), key=share.__getitem__)

"""Bytes to text, however an editor or a spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from fesctl.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252, with its five undefined bytes kept, so that text in another code page can be recovered.
_WINDOWS = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
_OTHER_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp936", "cp949", "cp950", "cp850", "mac_roman")


def read_text(path: Path, *, max_bytes: int) -> str:
    """The file's text with plain line ends. Unmarked text that is not UTF-8 is read as Windows-1252."""
    too_large = f"{path}: is larger than the limit of {max_bytes:,} bytes. Check that it is the right file."
    try:
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(too_large)
        with path.open("rb") as file:
            data = file.read(size or max_bytes + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from error
    if len(data) > max_bytes:
        raise InputError(too_large)
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: byte {error.start} is not {encoding} text. Save it as UTF-8.") from error
        text = _decode_legacy(data)
    # Files joined end to end keep their marks, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: is not text: it holds zero bytes. Check that it is the right file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    """UTF-16 with no byte-order mark shows by the zero in every other byte."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[:400:2], data[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return name
    return None


def _decode_legacy(data: bytes) -> str:
    """UTF-8 with the odd byte pasted in from Windows stays UTF-8."""
    text = data.decode("utf-8", "surrogateescape")
    strays = sum(1 for _ in re.finditer("[\udc80-\udcff]", text))
    if len(text) - len(text.encode("ascii", "ignore")) < 2 * strays:
        return data.decode("latin-1").translate(dict(enumerate(_WINDOWS)))
    return text.translate({0xDC00 + code: letter for code, letter in enumerate(_WINDOWS)})


def other_readings(text: str) -> list[str]:
    """What text that was read as Windows-1252 would be in other code pages."""
    if text.isascii() or not set(text) <= set(_WINDOWS):
        return []
    data = bytes(map(_WINDOWS.index, text))
    return [data.decode(page, "replace") for page in _OTHER_CODE_PAGES]

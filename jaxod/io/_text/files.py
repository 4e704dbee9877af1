"""The one place where an input file is opened, decompressed and decoded."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import os
import re
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxod.numerics import InputError

FilePath = str | os.PathLike[str]

MAX_BYTES = 512 * 2**20
"""The largest file that is read, before and after decompression."""

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or an Office document. Save the sheet as CSV",
    b"\x1f\x9d": "packed by Unix compress (.Z). Unpack it with gunzip",
    b"\x28\xb5\x2f\xfd": "packed by zstd. Unpack it with unzstd",
}
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


def read_text(path: FilePath, *, encoding: str | None = None) -> str:
    """The text of a plain, gzip, bzip2 or xz file, with "\\n" line ends and composed accents.

    Without `encoding` it is UTF-8, -16 or -32 as the bytes show, and otherwise Windows-1252.
    """
    text = _decode(_read_bytes(path), path, encoding)
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged: it holds NUL bytes.")
    # Files joined with `cat` keep a byte-order mark each; DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\xa0", " ")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path} is empty.")
    return unicodedata.normalize("NFC", text)


def read_lines(path: FilePath, *, encoding: str | None = None) -> list[str]:
    """The lines of `read_text` without their ends. Blank ones are kept, so line n has index n - 1."""
    return read_text(path, encoding=encoding).removesuffix("\n").split("\n")


def as_number(text: str) -> float | None:
    """The finite number that `text` spells, with an E or a Fortran D exponent, or else None."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def parse_float(text: str, where: str) -> float:
    """Like `as_number`, but anything else is an InputError that begins with `where` ("file:line")."""
    value = as_number(text)
    if value is None:
        raise InputError(f"{where}: expected a finite number, found {quoted(text)}.")
    return value


def parse_int(text: str, where: str) -> int:
    """A whole number of at most 15 digits, or an InputError that begins with `where`."""
    if not re.fullmatch(r"[+-]?\d{1,15}", text.strip(), re.ASCII):
        raise InputError(f"{where}: expected a whole number, found {quoted(text)}.")
    return int(text)


def quoted(text: str) -> str:
    """A piece of the input, made short enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _read_bytes(path: FilePath) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, got {type(path).__name__}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            content = _read_within_limit(file, path)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    for magic, decompress in _DECOMPRESSORS.items():
        if content.startswith(magic):
            try:
                content = _read_within_limit(decompress(io.BytesIO(content)), path)
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise InputError(f"{path} is cut off or damaged: {error}.") from None
            break
    for magic, description in _NOT_TEXT.items():
        if content.startswith(magic):
            raise InputError(f"{path} is {description}.")
    return content


def _read_within_limit(file: Any, path: FilePath) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(2**20):
        size += len(chunk)
        if size > MAX_BYTES:
            raise InputError(f"{path} holds more than the limit of {MAX_BYTES / 2**20:g} MiB. Split it.")
        chunks.append(chunk)
    return b"".join(chunks)


def _decode(content: bytes, path: FilePath, encoding: str | None) -> str:
    encoding = encoding or _wide_encoding(content)
    if encoding is None:
        try:
            return content.decode("utf-8")
        except UnicodeDecodeError:
            declared = _XML_DECLARATION.match(content)
            if declared is None or declared[1].lower().startswith((b"utf", b"us-ascii")):
                return _decode_western(content, path)
            encoding = declared[1].decode()
    try:
        return content.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not {encoding} text, or is cut off.") from None


def _decode_western(content: bytes, path: FilePath) -> str:
    """UTF-8 with Windows-1252 for every byte that is not, unless the text is in some other script."""
    text = content.decode("utf-8", errors="surrogateescape")
    for number, line in enumerate(text.splitlines(), start=1):
        if line.isascii() or line.lstrip().startswith(("*", "%", "00 ")):  # Comments do no harm.
            continue
        # Western words seldom have three accents in a row, and never these bytes of Shift JIS.
        runs = re.findall(r"[^\x00-\x7f]{3,}|[\udc81\udc83\udc8d\udc8f\udc90]", line.partition("#")[0])
        if any(re.search(r"[\udc80-\udcff]", run) for run in runs):
            raise InputError(
                f"{path}:{number}: the text is in an unknown code page. Save the file as UTF-8, "
                'or, for a data file, name the code page with `encoding`, as in "cp1251".'
            )
    western = bytes(range(128, 256)).decode("cp1252", errors="replace")
    return text.translate(dict(enumerate(western, start=0xDC80)))


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in most bytes of one parity and few of the other.
    even, odd = content[0:2000:2], content[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return None

"""Reading users' text in any common encoding.

Unless the user names the encoding, the first of these that fits is taken:

1. the one that a byte-order mark names;
2. UTF-16, if many bytes are zero;
3. UTF-8;
4. cp1252, the code page of Windows in western Europe and the Americas;
5. the guess of charset_normalizer.
"""

from __future__ import annotations

import codecs

from hydro.errors import InputError
from hydro.io.files import MAX_TEXT_BYTES, PathLike, read_bytes

#: UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: A byte-order mark, once it is decoded.
_DECODED_MARK = "\ufeff"
#: Ctrl-Z, with which programs for DOS end a file.
_END_OF_FILE = "\x1a"
#: What decoding puts in the place of bytes that are not valid.
_REPLACEMENT = "\ufffd"

#: So many bytes at a file's start are searched for the zeros of UTF-16.
_SAMPLE_BYTES = 4096
#: In UTF-16, half of the bytes of ASCII characters are zero, and in other text none are. This
#: share lies midway.
_ZEROS_OF_UTF16 = 1 / 4
#: Text is damaged UTF-8 if, beyond ASCII, it has more than so many valid characters for each
#: invalid one. The bytes of a code page seldom form valid ones.
_VALID_PER_INVALID = 2


def read_text(path: PathLike, limit: int = MAX_TEXT_BYTES, encoding: str | None = None) -> str:
    """The file's text, with plain line ends and without a byte-order mark.

    A file of more than `limit` bytes is refused. Without an `encoding`, it is told from the bytes.
    """
    data = read_bytes(path, limit)
    text = _decode_unknown(data, path) if encoding is None else _decode_as(encoding, data, path)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, such as UTF-8.")
    text = text.lstrip(_DECODED_MARK).rstrip(_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode_as(encoding: str, data: bytes, path: PathLike) -> str:
    try:
        return data.decode(encoding)
    except (LookupError, TypeError):
        raise InputError(
            f"encoding = {encoding!r} is unknown. Give one such as utf-8, cp1251 or shift-jis."
        ) from None
    except UnicodeError:
        raise InputError(
            f"{path} is not in the encoding {encoding}. Give another, or leave it out."
        ) from None


def _decode_unknown(data: bytes, path: PathLike) -> str | None:
    """The text in the first encoding that fits, or None if none does."""
    if encoding := _utf16_or_utf32(data):
        return _try_decoding(data, encoding)
    text = _try_decoding(data, "utf-8")
    if text is not None:
        return text
    _refuse_damaged_utf8(data, path)
    text = _try_decoding(data, "cp1252")
    if text is not None:
        return text

    from charset_normalizer import from_bytes

    guess = from_bytes(data).best()
    return None if guess is None else str(guess)


def _utf16_or_utf32(data: bytes) -> str | None:
    """The encoding that a byte-order mark or the zero bytes show, if they show one."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    if sample.count(0) <= _ZEROS_OF_UTF16 * len(sample):
        return None
    zeros_first = sample[0::2].count(0)
    zeros_second = sample[1::2].count(0)
    return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"


def _refuse_damaged_utf8(data: bytes, path: PathLike) -> None:
    """Refuse text that is UTF-8 but for a few bytes, as when a line was added in another editor.

    Read in a code page, such a file would spell one word in two ways.
    """
    text = data.decode("utf-8", errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    invalid = text.count(_REPLACEMENT)
    valid = beyond_ascii - invalid
    if valid > _VALID_PER_INVALID * invalid:
        line = text.count("\n", 0, text.index(_REPLACEMENT)) + 1
        raise InputError(
            f"{path} is UTF-8, but line {line} has a character in another encoding. Type it again."
        )


def _try_decoding(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None

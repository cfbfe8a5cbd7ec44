"""The text of a file, in the encodings that people save it in."""

import re

_PUNCTUATION = "„“”‘’«»–—·…№°µ\xa0".encode("cp1251")


def encoding_of(data: bytes) -> str:
    """UTF-16, or the Cyrillic or Western code page of Windows, where the bytes look like these; otherwise UTF-8.

    The two pages agree on quotes, dashes and the middle dot, so a wrong choice can only misspell a name.
    """
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return "utf-16"
    if data[:200].count(0) > len(data[:200]) // 4:
        return "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8-sig")
    except UnicodeDecodeError:
        letters = bytes(byte for byte in data if byte > 127 and byte not in _PUNCTUATION)
        if re.fullmatch(rb"[\xc0-\xff\xa8\xb8]+", letters) and re.search(rb"[\xc0-\xff]{3}", data):
            return "cp1251"
        if not re.search(rb"^\xef\xbb|[\xc2\xc3][\x80-\xbf]|[\x80-\xff]{4}", data):
            return "cp1252"
    return "utf-8-sig"


def decoded(data: bytes) -> str:
    """The text, with plain line ends. Bytes that are in none of the encodings raise UnicodeDecodeError."""
    return re.sub(r"\r+\n?", "\n", data.decode(encoding_of(data)))

"""Files as people save and type them: their encodings, and TOML with a word processor's characters."""

import json
import re
from collections.abc import Iterator, Mapping

SIGNS = str.maketrans("−–‐‑·⋅∙×∗÷", "----*****/")
"""Pasted signs, and the ones that they stand for."""

_PUNCTUATION = "„“”‘’«»–—·…№°µ\xa0".encode("cp1251")
_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*)
    | (?P<long>\"\"\"(?:\\.|[^\\])*?\"{3,5} | '''.*?'{3,5})
    | (?P<string>"(?:\\.|[^"\\\n])*" | '[^'\n]*')
    | (?P<double>["“”„«][^"“”»\n]*["“”»])
    | (?P<single>['‘’‚][^\n]*?['‘’](?=[^\S\n]*(?:[,}\]\#=\n]|$)))
    | (?P<word>[\w−–-]+)
    | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)


def decoded(data: bytes) -> str:
    """UTF-8, UTF-16, or the Cyrillic or Western code page of Windows. Other bytes raise UnicodeDecodeError.

    The two pages agree on quotes, dashes and the middle dot, so a wrong choice can only misspell a name.
    """
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = data.decode("utf-16")
    elif data[:200].count(0) > len(data[:200]) // 4:
        text = data.decode("utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            letters = bytes(byte for byte in data if byte > 127 and byte not in _PUNCTUATION)
            if re.fullmatch(rb"[\xc0-\xff\xa8\xb8]+", letters) and re.search(rb"[\xc0-\xff]{3}", data):
                text = data.decode("cp1251")
            elif not re.search(rb"^\xef\xbb|[\xc2\xc3][\x80-\xbf]|[\x80-\xff]{4}", data):
                text = data.decode("cp1252")
            else:
                raise
    return re.sub(r"\r+\n?", "\n", text)


def as_toml(text: str) -> str:
    """Straight quotes around strings, plain spaces and minus signs between them, and quotes on keys such as λ."""

    def mended(match: re.Match[str]) -> str:
        token = match[0]
        if match.lastgroup == "double":
            return f'"{token[1:-1]}"'
        if match.lastgroup == "single":
            return json.dumps(token[1:-1], ensure_ascii=False)
        if match.lastgroup == "word":
            token = token.translate(SIGNS)
            return token if token.isascii() else f'"{token}"'
        return " " if token.isspace() and not token.isascii() else token

    return _TOKEN.sub(mended, text)


def positions(text: str) -> Iterator[tuple[str, str]]:
    """For valid TOML: each table and key by its dotted name, with the `line:column` of its header or value."""
    table, nest, name = list[str](), list[list[str]](), list[str]()
    line, start, in_header, in_value = 1, 0, False, False
    for match in _TOKEN.finditer(text):
        token, kind = match[0], match.lastgroup
        if kind in ("word", "string", "double", "single") and not in_value:
            name.append(token if kind == "word" else token[1:-1])
        elif token == "=":
            gap = re.compile(r"[^\S\n]*").match(text, match.end())
            yield ".".join(sum(nest, table) + name), f"{line}:{(gap or match).end() - start + 1}"
            in_value = True
        elif token == "[" and not in_value and not nest:
            in_header = True
        elif token == "]" and in_header:
            table, name, in_header = name, [], False
            yield ".".join(table), f"{line}:1"
        elif token in ("{", "["):
            nest, name, in_value = [*nest, name], [], token == "["
        elif token in ("}", "]") and nest:
            name, in_value = nest.pop(), True
        elif token == "," or (token == "\n" and not nest):
            name, in_value = [], False
        if "\n" in token:
            line, start = line + token.count("\n"), match.start() + token.rindex("\n") + 1


def position(known: Mapping[str, str], key: str) -> str:
    """`:line:column` of a key, or of the nearest table around it; empty if it is not in a file."""
    while key and key not in known:
        key = key.rpartition(".")[0]
    return f":{known[key]}" if key else ""

"""TOML as people type it, with a word processor's characters, and where each of its keys stands."""

import json
import re
from collections.abc import Iterator, Mapping

from orbitq.language.expressions.spelling import INVISIBLE, declared
from orbitq.language.expressions.tokens import SIGNS

_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*)
    | (?P<long>\"\"\"(?:\\.|[^\\])*?\"{3,5} | '''.*?'{3,5})
    | (?P<string>"(?:\\.|[^"\\\n])*" | '[^'\n]*')
    | (?P<double>["“”„«][^"“”»\n]*["“”»])
    | (?P<single>['‘’‚][^\n]*?['‘’](?=[^\S\n]*(?:[,}\]\#=\n]|$)))
    | (?P<word>(?:[A-Za-z0-9_-] | [^\x00-\x7f\s“”„«»‘’‚])+)
    | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)


def as_toml(text: str) -> str:
    """Straight quotes around strings, plain spaces and minus signs between them, and quotes on keys such as λ."""

    def mended(match: re.Match[str]) -> str:
        token = match[0]
        if match.lastgroup == "double":
            return f'"{token[1:-1]}"'
        if match.lastgroup == "single":
            return json.dumps(token[1:-1], ensure_ascii=False)
        if match.lastgroup == "word":
            token = token.translate(SIGNS).strip(INVISIBLE)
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
            name.append(declared(token if kind == "word" else token[1:-1]))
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

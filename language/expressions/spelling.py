"""Names as people spell them: `μ₁`, `μ1` and `mu_1` are one name, unless a model declares two of them.

Spellings are matched by the tables of Unicode 3.2, the one version that every Python has, so all match alike.
"""

import re
from collections.abc import Collection
from unicodedata import ucd_3_2_0 as unicode

INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
"""Marks that come along with pasted text."""

_DECLARED = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789", INVISIBLE)
_SUBSCRIPT_LETTERS = dict(zip("ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ", "aehijklmnoprstuvx", strict=True))
_LETTER_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau upsilon phi chi "
    "psi omega"
)
_GREEK = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _LETTER_NAMES.split(), strict=True))
_IN_LATIN = str.maketrans(_GREEK | {letter.upper(): word.title() for letter, word in _GREEK.items()})


def declared(name: str) -> str:
    """The form that a model keeps: accents joined to their letters, and subscript digits as plain ones."""
    return name if name.isascii() else unicode.normalize("NFC", name.translate(_DECLARED))


def spelled(name: str, known: Collection[str]) -> str | None:
    """The known name that `name` stands for, if there is just one. Two names in ASCII are never the same."""
    for form in (name, declared(name)):
        if form in known:
            return form
    plain = _plain(name)
    alike = [other for other in known if not (name + other).isascii() and _plain(other) == plain]
    return alike[0] if len(alike) == 1 else None


def _plain(name: str) -> str:
    letters = "".join(_SUBSCRIPT_LETTERS.get(letter, letter) for letter in declared(name))
    return re.sub(r"(?<=.)_(?=.)", "", unicode.normalize("NFKC", letters).translate(_IN_LATIN))

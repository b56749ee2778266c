"""Spelling mathematical symbols out, as in rho^2 for ρ², for a terminal that cannot show them."""

from __future__ import annotations

import re
import unicodedata

#: An encoding that has these characters is taken to have all the mathematics that we print.
_SAMPLE_OF_MATHEMATICS = "ρ∇₀"

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"
_TO_PLAIN_DIGITS = str.maketrans(_SUPERSCRIPTS + _SUBSCRIPTS, "0123456789-" + "0123456789")
#: What is spelled out in one piece: a whole exponent, a whole index, or a character beyond ASCII.
_SYMBOL = re.compile(rf"[{_SUPERSCRIPTS}]+|[{_SUBSCRIPTS}]+|[^\x00-\x7f]")

#: Signs are replaced as they stand.
_SIGNS = {
    "−": "-",
    "–": "-",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "…": "...",
    "→": "->",
    "½": "1/2",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "∝": "~",
    "⟨": "<",
    "⟩": ">",
    "′": "'",
    "’": "'",
    "″": "''",
    "µ": "u",  # the micro sign
    "μ": "u",  # the Greek letter, as in μm
    "∂": "d_",
    "∥": "_par",
    "⊥": "_perp",
    # A user may write these in an event or a formula, which messages quote.
    **dict.fromkeys("⟶⇒⟹↦➔➜➝➞⇾", "->"),
    **dict.fromkeys("←⟵⇐", "<-"),
    **dict.fromkeys("↔⟷⇔⇌⇋⇄⇆", "<->"),
    "—": "-",
    "⋅": "*",
    "≠": "!=",
    "∅": "{}",
    "Ø": "O",
}
#: Words are also set apart from a letter or digit beside them. Other Greek letters become words
#: too, by their names in Unicode.
_WORDS = {"∇": "nabla", "√": "sqrt", "∞": "inf", "°": "deg", "λ": "lambda", "Σ": "sum"}


def spelled_out(text: str, encoding: str | None) -> str:
    """The text with its symbols spelled out, if the encoding lacks mathematics.

    The characters that the encoding has stay as they are, except for exponents and indices.
    """
    if text.isascii() or not encoding or _can_encode(_SAMPLE_OF_MATHEMATICS, encoding):
        return text
    text = re.sub(r"√(\d+|[a-z]\b)", r"√(\1)", text)  # √3 is to become sqrt(3)
    text = text.replace("∇·", "div")
    return _SYMBOL.sub(lambda match: _spell(match, encoding), text)


def _spell(match: re.Match[str], encoding: str) -> str:
    """The spelling of one `_SYMBOL`, with any space that must part it from its neighbours."""
    symbol = match[0]
    previous = match.string[: match.start()][-1:]
    following = match.string[match.end() :][:1]
    # A previous character beyond ASCII is a symbol itself, and has added its own space.
    space_before = " " if previous.isascii() and previous.isalnum() else ""
    # An exponent or an index stays attached to its symbol.
    starts_word = following.isalnum() and following not in _SUPERSCRIPTS + _SUBSCRIPTS
    space_after = " " if starts_word else ""
    if symbol[0] in _SUPERSCRIPTS:
        return "^" + symbol.translate(_TO_PLAIN_DIGITS) + space_after
    if symbol[0] in _SUBSCRIPTS:
        return "_" + symbol.translate(_TO_PLAIN_DIGITS) + space_after
    if _can_encode(symbol, encoding):
        return symbol
    if symbol in _SIGNS:
        return _SIGNS[symbol]
    word = _WORDS.get(symbol) or _greek_name(symbol)
    if word is None:
        return symbol
    return space_before + word + space_after


def _can_encode(text: str, encoding: str) -> bool:
    return text.encode(encoding, "ignore").decode(encoding) == text


def _greek_name(letter: str) -> str | None:
    """The name of a Greek letter, such as delta for δ and Delta for Δ. None for any other."""
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if match is None:
        return None
    case, name = match.groups()
    return name.lower() if case == "SMALL" else name.title()

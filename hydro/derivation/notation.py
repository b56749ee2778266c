"""How the symbols and the layout of an equation are written: as text, LaTeX or Markdown."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable

import sympy

_GREEK = {"rho": "ρ", "alpha": "α", "beta": "β", "gamma": "γ", "lambda": "λ", "delta": "δ"}
_RAISED, _LOWERED = (str.maketrans("0123456789", s) for s in ("⁰¹²³⁴⁵⁶⁷⁸⁹", "₀₁₂₃₄₅₆₇₈₉"))
#: Stands for a space at which no line is broken.
_TIE = "\N{NO-BREAK SPACE}"


class Text:
    """Unicode, on lines of at most `width`. `spell` may first replace what a terminal lacks."""

    partial = "∂t "
    nabla = "∇"
    dot = "·"
    space = " "
    braces = ("{", "}")

    def __init__(self, width: int = 100, spell: Callable[[str], str] = str) -> None:
        self.width = width
        self.spell = spell

    def raised(self, text: str, n: int) -> str:
        return text + str(n).translate(_RAISED)

    def lowered(self, text: str, index: int | str) -> str:
        return text + str(index).translate(_LOWERED) if str(index).isdigit() else f"{text}_{index}"

    def symbol(self, name: str) -> str:
        """Of ρ, a parameter, a rate such as T01, or C_eq and C2_eq'."""
        if match := re.fullmatch(r"C(\d?)_eq('?)", name):
            return (
                self.lowered(self.raised("C", int(match[1])) if match[1] else "C", "eq") + match[2]
            )
        return self.lowered("T", name[1:]) if name[0] == "T" else self.letter(name)

    def letter(self, name: str) -> str:
        return _GREEK.get(name, name)

    def constant(self, value: sympy.Expr) -> str:
        return re.sub(r"sqrt\((\d+)\)", r"√\1", str(value)).replace("-", "−")

    def coefficient(self, number: sympy.Rational) -> str:
        return str(number) if number.is_Integer else f"({number})"

    def quotient(self, above: str, below: str) -> str:
        return f"{above} / [{below}]"

    def inline(self, formula: str) -> str:
        return formula.replace(" ", _TIE)

    def equation(self, left: str, lines: list[str]) -> str:
        first, *others = lines
        rows = [f"{left} = {first}", *(f"    {line}" for line in others)]
        return "\n".join(self._fill(re.sub("([+−]) ", rf"\1{_TIE}", row), 8) for row in rows)

    def prose(self, text: str) -> str:
        return self._fill(text, 0)

    def _fill(self, text: str, indent: int) -> str:
        wrapper = textwrap.TextWrapper(
            self.width, "", " " * indent, break_long_words=False, break_on_hyphens=False
        )
        words = (self.spell(word).replace(" ", _TIE) for word in text.split(" "))
        return wrapper.fill(" ".join(words)).replace(_TIE, " ")


class Latex(Text):
    """For amsmath. The prose is in comments."""

    partial = r"\partial_t "
    nabla = r"\nabla"
    dot = r"\cdot "
    space = r" \, "
    braces = r"\{", r"\}"

    def raised(self, text: str, n: int) -> str:
        return f"{text}^{{{n}}}"

    def lowered(self, text: str, index: int | str) -> str:
        return f"{text}_{{{index}}}"

    def letter(self, name: str) -> str:
        return f"\\{name} " if name in _GREEK else name

    def constant(self, value: sympy.Expr) -> str:
        return sympy.latex(value)

    def coefficient(self, number: sympy.Rational) -> str:
        return sympy.latex(number)

    def quotient(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def inline(self, formula: str) -> str:
        return f"${formula.replace('−', '-').strip()}$"

    def equation(self, left: str, lines: list[str]) -> str:
        return f"\\begin{{align*}}\n{self._aligned(left, lines)}\n\\end{{align*}}"

    def _aligned(self, left: str, lines: list[str]) -> str:
        return f"{left} ={{}}& " + " \\\\\n  & ".join(lines).replace("−", "-")

    def prose(self, text: str) -> str:
        return textwrap.fill(text, self.width, initial_indent="% ", subsequent_indent="% ")


class Markdown(Latex):
    """For notebooks, whose MathJax or KaTeX sets what stands between dollars."""

    def equation(self, left: str, lines: list[str]) -> str:
        return f"$$\n\\begin{{aligned}}\n{self._aligned(left, lines)}\n\\end{{aligned}}\n$$"

    def prose(self, text: str) -> str:
        return text

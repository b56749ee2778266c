"""How the symbols and the layout of an equation are written: as text, LaTeX or Markdown.

`printing` decides what the equations say, and asks one of these three styles for each symbol and
for the layout. A symbol's name is that of sympy: "rho", a parameter, "T01" for the rate of a jump
that keeps no neighbour and loses one, or "C2_eq" for the equilibrium correlation across bond 2. A
prime after that is the derivative by ρ.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable

import sympy

_GREEK = {"rho": "ρ", "alpha": "α", "beta": "β", "gamma": "γ", "lambda": "λ", "delta": "δ"}
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
#: Stands for a space at which no line is broken.
_TIE = "\N{NO-BREAK SPACE}"


class Text:
    """Unicode, on lines of at most `width`. `spell` may first replace what a terminal lacks."""

    partial = "∂t "
    nabla = "∇"
    dot = "·"
    space = " "

    def __init__(self, width: int = 100, spell: Callable[[str], str] = str) -> None:
        self.width = width
        self.spell = spell

    def raised(self, text: str, n: int) -> str:
        return text + str(n).translate(_RAISED)

    def lowered(self, text: str, index: int | str) -> str:
        if str(index).isdigit():
            return text + str(index).translate(_LOWERED)
        return f"{text}_{index}"

    def braced(self, text: str) -> str:
        return "{" + text + "}"

    def symbol(self, name: str) -> str:
        """Of ρ, a parameter, a rate such as T01, or C_eq and C2_eq'."""
        if match := re.fullmatch(r"C(?P<bond>\d?)_eq(?P<prime>'?)", name):
            C = self.raised("C", int(match["bond"])) if match["bond"] else "C"
            return self.lowered(C, "eq") + match["prime"]
        if name.startswith("T"):
            return self.lowered("T", name[1:])
        return self.letter(name)

    def letter(self, name: str) -> str:
        return _GREEK.get(name, name)

    def constant(self, value: sympy.Expr) -> str:
        """A number that stands alone."""
        return re.sub(r"sqrt\((\d+)\)", r"√\1", str(value)).replace("-", "−")

    def coefficient(self, number: sympy.Rational) -> str:
        """A number that multiplies what follows it."""
        return str(number) if number.is_Integer else f"({number})"

    def quotient(self, above: str, below: str) -> str:
        return f"{above} / [{below}]"

    def inline(self, formula: str) -> str:
        """A formula amid prose, where it must stay on one line."""
        return formula.replace(" ", _TIE)

    def equation(self, left: str, lines: list[str]) -> str:
        """Each of the `lines` of the right-hand side begins a row, and a long one is wrapped."""
        first, *others = lines
        rows = [f"{left} = {first}", *(f"    {line}" for line in others)]
        # A row is broken before a sign, and never after it.
        tied = [re.sub("([+−]) ", rf"\1{_TIE}", row) for row in rows]
        return "\n".join(self._fill(row, indent=8) for row in tied)

    def prose(self, text: str) -> str:
        return self._fill(text, indent=0)

    def _fill(self, text: str, indent: int) -> str:
        """Wrap the text, and indent all its lines but the first."""
        wrapper = textwrap.TextWrapper(
            self.width,
            subsequent_indent=" " * indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        # Words are respelt before wrapping, since that may change their length.
        words = (self.spell(word).replace(" ", _TIE) for word in text.split(" "))
        return wrapper.fill(" ".join(words)).replace(_TIE, " ")


class Latex(Text):
    """For amsmath. The prose is in comments."""

    partial = r"\partial_t "
    nabla = r"\nabla"
    dot = r"\cdot "
    space = r" \, "

    def raised(self, text: str, n: int) -> str:
        return f"{text}^{{{n}}}"

    def lowered(self, text: str, index: int | str) -> str:
        return f"{text}_{{{index}}}"

    def braced(self, text: str) -> str:
        return r"\{" + text + r"\}"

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

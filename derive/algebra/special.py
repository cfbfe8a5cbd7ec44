"""The special functions of the expression language. Their arguments are plain formulas, unlike those of SymPy's own."""

import sympy
from sympy.printing.latex import LatexPrinter

from orbitq.derive.algebra.kinds import Formula
from orbitq.language.expressions.special import SPECIAL


class Special(sympy.Function):  # type: ignore[misc]
    """A class has the name that the language gives its function."""

    typeset = ""

    def _eval_mpmath(self) -> tuple[object, tuple[Formula, ...]]:
        return SPECIAL[type(self).__name__].precise, self.args

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        text = self.typeset % tuple(map(printer._print, self.args))
        return text if exp is None else f"{{{text}}}^{{{exp}}}"


class hyp2f1(Special):
    typeset = r"{}_2F_1\left(%s, %s; %s; %s\right)"

    @classmethod
    def eval(cls, a: Formula, b: Formula, c: Formula, x: Formula) -> Formula | None:
        return sympy.S.One if x == 0 else None


class hyp1f1(Special):
    typeset = r"{}_1F_1\left(%s; %s; %s\right)"

    @classmethod
    def eval(cls, a: Formula, c: Formula, x: Formula) -> Formula | None:
        return sympy.S.One if x == 0 else None


class gamma_function(Special):
    typeset = r"\Gamma\left(%s\right)"

    @classmethod
    def eval(cls, x: Formula) -> Formula | None:
        return sympy.factorial(x - 1) if x.is_Integer and 0 < x < 20 else None


class pochhammer(Special):
    typeset = r"\left(%s\right)_{%s}"

    @classmethod
    def eval(cls, a: Formula, n: Formula) -> Formula | None:
        return sympy.Mul(*(a + k for k in range(n))) if n.is_Integer and 0 <= n < 20 else None


FUNCTIONS = {function.__name__: function for function in (hyp2f1, hyp1f1, gamma_function, pochhammer)}

"""Rates as formulas in the parameters and L. They are parsed, and never executed."""

import ast
import math
import numbers
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any

from tlmpi.errors import TlmpiError
from tlmpi.limits import LONGEST_FORMULA

Formula = float | str

FUNCTIONS = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt}
NAME = r"[^\W\d]\w*"
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "^": "**"}
    | {"\u00b2": "**2", "\u00b3": "**3"}
)
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_WORD = re.compile(f"({_NUMBER})|({NAME})")
_WANTED = "write numbers, parameters, L, + - * / ^, brackets, exp, log and sqrt"
_ROUNDING = 1e-15  # a sum that cancels to this share of its terms is meant to be 0


def read_formula(given: Any) -> Formula:
    """A float if it is a plain number, and else its text with single spaces."""
    if getattr(given, "ndim", None) == 0:
        given = given.item()
    if isinstance(given, str):
        text = " ".join(given.split())
        if len(text) > LONGEST_FORMULA:
            raise TlmpiError(f"has over {LONGEST_FORMULA} characters; shorten it")
        if not re.fullmatch(f"[-+]?{_NUMBER}", text):
            return text
    elif isinstance(given, bool) or not isinstance(given, numbers.Real | Decimal):
        raise TlmpiError('is neither a number nor a formula; give one, such as 0.5 or "1 - q"')
    try:
        if math.isfinite(number := float(given)):
            return number
    except (OverflowError, ValueError):
        pass
    raise TlmpiError("is not finite; give an ordinary number")


def names_in(formula: Formula) -> set[str]:
    words = _WORD.findall(formula.translate(_TYPOGRAPHY)) if isinstance(formula, str) else []
    return {name for _, name in words if name and name not in FUNCTIONS}


def check(formula: Formula, names: Mapping[str, float] | list[str]) -> None:
    """Refuse what no values could make a number."""
    if isinstance(formula, str):
        _parsed(formula)
    if unknown := sorted(names_in(formula) - set(names)):
        known = f"only {', '.join(names)}" if names else "none"
        raise TlmpiError(
            f"uses {unknown[0]}, but of the names that it may use there are {known}; correct it, "
            f"or give it in parameters, as in {{{unknown[0]} = 0.5}}"
        )


def value_of(formula: Formula, values: Mapping[str, float]) -> float:
    if not isinstance(formula, str):
        return formula
    check(formula, values)
    tree, words = _parsed(formula)

    def value(node: ast.AST) -> float:
        if isinstance(node, ast.Name):
            word = words[node.id]
            return float(values.get(word, word))
        if isinstance(node, ast.Call):
            return FUNCTIONS[words[ast.unparse(node.func)]](value(node.args[0]))
        if isinstance(node, ast.UnaryOp):
            return _OPERATORS[type(node.op)](value(node.operand))
        assert isinstance(node, ast.BinOp)
        left = value(node.left)
        result = _OPERATORS[type(node.op)](left, value(node.right))
        cancels = isinstance(node.op, ast.Add | ast.Sub) and abs(result) < _ROUNDING * abs(left)
        return 0.0 if cancels else result

    try:
        if math.isfinite(result := value(tree)):
            return result
        fault = "too large"
    except ZeroDivisionError:
        fault = "undefined, as it divides by zero"
    except OverflowError:
        fault = "too large"
    except ValueError:
        fault = "undefined, as a log, root or power has no real value"
    raise TlmpiError(f"is {fault}{with_values(formula, values)}; change it")


def with_values(formula: Formula, values: Mapping[str, float]) -> str:
    used = ", ".join(f"{name} = {values[name]:.12g}" for name in sorted(names_in(formula)))
    return f" at {used}" * bool(used)


@lru_cache(maxsize=64)  # a rate may be worked out for each site
def _parsed(formula: str) -> tuple[ast.expr, dict[str, str]]:
    """Its tree, and the numbers and names for which the tree's leaves stand.

    With such leaves `lambda` is a name like any other, and no number is a huge integer.
    """
    words: dict[str, str] = {}

    def leaf(match: re.Match[str]) -> str:
        words[name := f"w{len(words)}"] = match[0]
        return f" {name} "

    def is_allowed(node: ast.AST) -> bool:
        if isinstance(node, ast.Name):
            return words[node.id] not in FUNCTIONS
        if isinstance(node, ast.Call):
            known = words.get(ast.unparse(node.func)) in FUNCTIONS
            return known and len(node.args) == 1 and is_allowed(node.args[0])
        if isinstance(node, ast.UnaryOp):
            return is_allowed(node.operand)
        operates = isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS
        return operates and is_allowed(node.left) and is_allowed(node.right)  # type: ignore[attr-defined]

    text = _WORD.sub(leaf, formula.translate(_TYPOGRAPHY)).strip()
    if re.search(r"\d,\d", formula):
        raise TlmpiError("has a comma inside a number; write a decimal point (0.25, not 0,25)")
    try:
        if re.fullmatch(r"[w0-9 ()*/+-]+", text):
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(text, mode="eval").body
            if is_allowed(tree):
                return tree, words
    except (SyntaxError, RecursionError, MemoryError):
        pass
    raise TlmpiError(f"is no formula that tlmpi can read; {_WANTED}")

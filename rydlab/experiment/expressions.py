"""Arithmetic in a sequence's steps. It is parsed into a tree and worked out on arrays; it never reaches `eval`."""

import ast
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.tables import suggestion

MAX_CHARACTERS = 500
MAX_DEPTH = 40

_TOKEN = re.compile(r"\s*(?:(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|(?P<name>\w+)|(?P<sign>\S))")
_SIGNS = {sign: sign for sign in "+-*/%(),"} | {"^": "**", "−": "-", "×": "*", "·": "*"}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_OF_ONE = {name: getattr(np, name) for name in ("abs", "ceil", "cos", "exp", "floor", "log", "round", "sin", "sqrt")}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
_CONSTANTS = {"pi": np.pi}
_NOT_ARITHMETIC = "is no arithmetic: write numbers without units, variables, + - * / ** and brackets"


class Expression:
    """Constructing one raises `ValueError`, with a clause that says what is wrong with the text."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise ValueError(f"has {len(text):,} characters; the limit is {MAX_CHARACTERS}")
        self._names: dict[str, str] = {}
        self.variables: set[str] = set()
        source = "".join(map(self._python_token, _TOKEN.finditer(text))).strip()
        try:
            self._tree = ast.parse(source, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(_NOT_ARITHMETIC) from None
        self._check(self._tree, depth=0)

    def evaluate(self, variables: Mapping[str, NDArray[np.float64]]) -> NDArray[np.float64]:
        """Not finite where it has no value. Raises `ValueError` for an unknown variable."""
        known = _CONSTANTS | dict(variables)
        if unknown := sorted(self.variables - known.keys()):
            plain = [name for name in variables if name.isidentifier()]
            advice = suggestion(unknown[0], plain) if plain else "give it values under [sweep]"
            raise ValueError(f"uses {unknown[0]!r}, which is no variable of the sweep; {advice}")
        with np.errstate(all="ignore"):
            return np.asarray(self._value(self._tree, known), dtype=float)

    def _python_token(self, token: re.Match[str]) -> str:
        if token["number"]:
            # As a float, so that no power is ever worked out in integers of unbounded size.
            return f" {min(float(token['number']), 1e308)!r} "
        if token["name"]:
            # Renamed, so that a word of Python's, such as lambda, is a fair name.
            self._names[alias := f"name{len(self._names)}"] = token["name"]
            return f" {alias} "
        if token["sign"] not in _SIGNS:
            raise ValueError(f"has the character {token['sign']!r}, which {_NOT_ARITHMETIC}")
        return _SIGNS[token["sign"]]

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise ValueError(f"is nested deeper than the limit of {MAX_DEPTH} operations")
        operands: list[ast.expr] = []
        match node:
            case ast.Constant():
                pass
            case ast.Name(alias):
                self.variables.add(self._names[alias])
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                operands = [operand]
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                operands = [left, right]
            case ast.Call(ast.Name(alias), operands, []):
                self._check_call(self._names[alias], len(operands))
            case ast.Tuple():
                raise ValueError("has a comma: write a decimal point, and no thousands separator")
            case _:
                raise ValueError(_NOT_ARITHMETIC)
        for operand in operands:
            self._check(operand, depth + 1)

    @staticmethod
    def _check_call(name: str, arguments: int) -> None:
        if name not in _OF_ONE | _OF_SEVERAL:
            raise ValueError(f"calls {name!r}, which is no function; {suggestion(name, _OF_ONE | _OF_SEVERAL)}")
        if arguments != 1 if name in _OF_ONE else arguments < 2:
            raise ValueError(f"must give {name} {'one number' if name in _OF_ONE else 'two numbers or more'}")

    def _value(self, node: Any, known: Mapping[str, Any]) -> Any:
        match node:
            case ast.Constant(number):
                return number
            case ast.Name(alias):
                return known[self._names[alias]]
            case ast.UnaryOp(operator, operand):
                return _OPERATORS[type(operator)](self._value(operand, known))
            case ast.BinOp(left, operator, right):
                return _OPERATORS[type(operator)](self._value(left, known), self._value(right, known))
        name, arguments = self._names[node.func.id], [self._value(argument, known) for argument in node.args]
        return _OF_ONE[name](*arguments) if name in _OF_ONE else reduce(_OF_SEVERAL[name], arguments)


@lru_cache(maxsize=1024)
def parse(text: str) -> Expression:
    return Expression(text)

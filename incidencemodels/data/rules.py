"""Outcomes on a formula's left side: a column, or a rule in three-valued logic."""

from __future__ import annotations

import ast
import builtins
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from ..exceptions import IncidenceError
from ..numerics.arrays import Floats
from .binary import CONDITION, Meaning, read_binary
from .covariates import read_covariate, stack_covariate
from .grids import MISSING_TEXT
from .syntax import Expression, Scope
from .table import Table, is_number

_PROVIDED = {
    **vars(builtins),
    "np": np,
    "pd": pd,
    "log": np.log,
    "log10": np.log10,
    "I": lambda x: x,
}
_ABOUT_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "fillna"}


@dataclass(frozen=True)
class Outcome:
    """A term on the left side, with the columns that it reads."""

    expression: Expression
    columns: list[str]
    context: Scope

    @classmethod
    def parse(cls, text: str, table: Table, scope: Scope) -> Outcome:
        expression = Expression.parse(text, is_name=text in table)
        columns, context = expression.resolve([table], scope, _PROVIDED)
        if not columns:
            raise IncidenceError(f"{text!r} on the left side uses no column of {table.name}.")
        return cls(expression, columns, context)

    @property
    def column(self) -> str | None:
        """The column's name, or None for a rule."""
        return self.expression.column_of(self.expression.tree)

    def read(self, table: Table, meaning: Meaning) -> Floats:
        """Return 1, 0 or NaN for each row."""
        return self._truth(self.expression.tree, table, meaning)

    def _truth(self, node: ast.expr, table: Table, meaning: Meaning) -> Floats:
        name = self.expression.column_of(node)
        if name in self.columns:
            return read_binary(table, name, meaning)
        if isinstance(node, ast.Call) and self.expression.column_of(node.func) == "I" and node.args:
            return self._truth(node.args[0], table, meaning)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, (ast.Invert, ast.Not)):
            return 1 - self._truth(node.operand, table, CONDITION)
        if isinstance(node, ast.BoolOp):
            operands, is_and = node.values, isinstance(node.op, ast.And)
        elif isinstance(node, ast.BinOp) and isinstance(node.op, (ast.BitAnd, ast.BitOr)):
            operands, is_and = [node.left, node.right], isinstance(node.op, ast.BitAnd)
        else:
            return self._evaluate(node, table)
        # With missing as one half, "and" is the minimum and "or" the maximum.
        parts = np.nan_to_num([self._truth(part, table, CONDITION) for part in operands], nan=0.5)
        combined = parts.min(axis=0) if is_and else parts.max(axis=0)
        return np.where(combined == 0.5, np.nan, combined)

    def _evaluate(self, node: ast.expr, table: Table) -> Floats:
        """Run a comparison or a call. It is missing wherever one of its columns is."""
        text, inputs = self.expression.text, {}
        handled = {
            id(inner)
            for call in ast.walk(node)
            if isinstance(call, ast.Call) and getattr(call.func, "attr", "") in _ABOUT_MISSING
            for inner in ast.walk(call)
        }
        unknown = np.zeros(len(table), dtype=bool)
        for part in ast.walk(node):
            if (
                isinstance(part, ast.Name)
                and (name := self.expression.column_of(part)) in self.columns
            ):
                inputs[part.id] = _marker(table, name)
                if id(part) not in handled:
                    unknown |= inputs[part.id].isna().to_numpy()
        self._check_comparison(node, inputs, table)
        code = compile(ast.Expression(node), "<formula>", "eval")
        try:
            with np.errstate(all="ignore"):
                result = pd.Series(eval(code, {**_PROVIDED, **self.context, **inputs}))
            values = result.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
        except Exception as error:
            raise IncidenceError(
                f"The rule {text!r} failed on {table.name} ({error}). Check its columns' types."
            ) from error
        if (
            len(values) != len(table)
            or not np.isin(values[~unknown & ~np.isnan(values)], (0, 1)).all()
        ):
            raise IncidenceError(
                f"The rule {text!r} must give True or False for each row of {table.name}. "
                "Write it as a comparison, such as I(odn <= 1.5)."
            )
        return np.where(unknown, np.nan, values)

    def _check_comparison(self, node: ast.expr, inputs: dict[str, Any], table: Table) -> None:
        """Refuse a comparison that is False for everyone only because of a type or spelling."""
        if not isinstance(node, ast.Compare):
            return
        sides = [node.left, node.comparators[0]]
        for column, constant in (sides, sides[::-1]):
            if getattr(column, "id", None) in inputs and isinstance(constant, ast.Constant):
                found, wanted = inputs[getattr(column, "id", "")].dropna().unique(), constant.value
                if not len(found) or wanted in list(found):
                    continue
                similar = str(wanted).strip().casefold() in {
                    str(x).strip().casefold() for x in found
                }
                if (
                    similar
                    or is_number(wanted) != all(map(is_number, found))
                    or (isinstance(wanted, str) and len(found) > 1)
                ):
                    raise IncidenceError(
                        f"The rule {self.expression.text!r} compares the "
                        f"{table.describe(self.expression.column_of(column))} with {wanted!r}, "
                        f"but its values are {listing(found)}. Use one of those, or convert it."
                    )


def _marker(table: Table, column: Any) -> pd.Series:
    series = stack_covariate([table], column, [read_covariate(table, column)])
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return series
    values = series.astype(object)
    return values.mask(values.isin(MISSING_TEXT)).infer_objects()

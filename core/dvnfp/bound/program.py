"""A linear program for HiGHS, built a column at a time."""

from collections.abc import Hashable, Mapping, Sequence

import highspy
import numpy as np


class Program:
    """A linear program that minimizes. Rows have names, and every variable is at least zero."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("mip_rel_gap", 0.0)
        self._rows: dict[Hashable, int] = {}
        self._binary: list[int] = []

    def __contains__(self, row: Hashable) -> bool:
        return row in self._rows

    def add_row(self, name: Hashable, least: float, most: float, terms: Sequence[float] = ()) -> None:
        """Add a constraint, from `least` to `most`. `terms` has the coefficient of each existing column."""
        self._rows[name] = len(self._rows)
        columns = np.flatnonzero(terms).astype(np.int32)
        self._highs.addRow(least, most, len(columns), columns, np.asarray(terms, dtype=float)[columns])

    def add_column(self, cost: float, terms: Mapping[Hashable, float], *, binary: bool = False) -> None:
        if binary:
            self._binary.append(self._highs.getNumCol())
        rows = np.array([self._rows[name] for name in terms], dtype=np.int32)
        self._highs.addCol(
            cost,
            0,
            1 if binary else highspy.kHighsInf,
            len(rows),
            rows,
            np.array([*terms.values()], dtype=float),
        )

    def set_costs(self, costs: Sequence[float]) -> None:
        self._highs.changeColsCost(
            len(costs), np.arange(len(costs), dtype=np.int32), np.array(costs, dtype=float)
        )

    def solve(self, time_limit_s: float = highspy.kHighsInf) -> float | None:
        """The optimum; None if there is no solution, or none was proved best in time."""
        if columns := self._binary:
            kinds = np.full(len(columns), highspy.HighsVarType.kInteger)
            self._highs.changeColsIntegrality(len(columns), np.array(columns, dtype=np.int32), kinds)
        self._highs.setOptionValue("time_limit", time_limit_s)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return self._highs.getInfo().objective_function_value

    def values(self) -> list[float]:
        return list(self._highs.getSolution().col_value)

    def duals(self) -> dict[Hashable, float]:
        return dict(zip(self._rows, self._highs.getSolution().row_dual, strict=True))

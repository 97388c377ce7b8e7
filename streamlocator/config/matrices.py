"""Phase matrices of one circuit or two."""

import math
from typing import NamedTuple

from streamlocator.config.table import Table, is_numbers
from streamlocator.config.units import per_length_keys

_R, _X, _B = (per_length_keys(stem) for stem in ("r_matrix_ohm", "x_matrix_ohm", "b_matrix_us"))
MATRIX_KEYS = (*_R, *_X, *_B)
_ASYMMETRY = 1e-3  # of the first entry: room for the rounding of a printed table


class Matrix(NamedTuple):
    key: str
    rows: tuple[tuple[complex, ...], ...]  # for a kilometre

    def real(self) -> tuple[tuple[float, ...], ...]:
        return tuple(tuple(value.real for value in row) for row in self.rows)

    def averages(self) -> tuple[complex, complex, complex]:
        """Positive and zero sequence, and the coupling of the circuits, had the line been transposed."""
        own = self.rows[:3]
        diagonal = sum(row[phase] for phase, row in enumerate(own)) / 3
        zero = sum(sum(row[:3]) for row in own) / 3
        return (3 * diagonal - zero) / 2, zero, complex(sum(sum(row[3:]) for row in own) / 3)


def read_matrices(table: Table) -> tuple[Matrix | None, Matrix | None]:
    """The impedance matrix in Ω/km and the susceptance matrix in µS/km, where given."""
    r, x, b = (_read_matrix(table, factors) for factors in (_R, _X, _B))
    if b and (any(v > 0 for v in _off_diagonal(b)) or any(sum(row) < 0 for row in b.real())):
        rule = "no positive entry off the diagonal, no negative row sum"
        table.problem(b.key, f"must be in Maxwell form: {rule}")
    if x and any(value >= min(row[i] for i, row in enumerate(x.real())) for value in _off_diagonal(x)):
        table.problem(x.key, "must have self reactances above its mutual ones")
        x = unknown_matrix(x.key)
    given = r or x
    if given is None:
        return None, b
    if r is None or x is None:
        table.problem(next(iter(_X if r else _R)), f"is missing, and {given.key} needs it")
        return unknown_matrix(given.key), b
    sizes = {len(m.rows) for m in (r, x, b) if m and not math.isnan(m.rows[0][0].real)}
    if len(sizes) > 1:
        table.problem(x.key, "the R, X and B matrices must be all 3x3 or all 6x6")
    if len(r.rows) != len(x.rows):
        return unknown_matrix(x.key), b
    rows = zip(r.real(), x.real(), strict=True)
    return Matrix(x.key, tuple(tuple(map(complex, *pair)) for pair in rows)), b


def _read_matrix(table: Table, factors: dict[str, float]) -> Matrix | None:
    key = table.one_of(factors)
    if key is None:
        return None
    rows = table.raw(key)
    size = len(rows) if isinstance(rows, list) else 0
    if size not in (3, 6) or not all(is_numbers(row, size) for row in rows):
        table.wrong(key, "3 rows of 3 numbers, or 6 of 6")
        return unknown_matrix(key)
    for i in range(size):
        if rows[i][i] < 0:
            table.problem(key, f"row {i + 1} has a negative value on the diagonal")
        for j in range(i):
            if abs(rows[i][j] - rows[j][i]) > _ASYMMETRY * abs(rows[0][0]):
                entry = f"row {i + 1}, column {j + 1}"
                table.problem(key, f"must be symmetric, but {entry} differs from its mirror")
    return Matrix(key, tuple(tuple(value * factors[key] for value in row) for row in rows))


def _off_diagonal(matrix: Matrix) -> list[float]:
    return [value for i, row in enumerate(matrix.real()) for value in row[:i]]


def unknown_matrix(key: str) -> Matrix:
    """Stands for a matrix that has been reported as wrong."""
    return Matrix(key, ((complex(math.nan, math.nan),) * 3,) * 3)

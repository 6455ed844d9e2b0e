"""A table's entries under keys that do not depend on how a call spelt or coded them.

Analyses of one table share its sampling error entry by entry, and find each other's by these keys.
"""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array
from pdtransport.study.matrices.variables import Matrix
from pdtransport.study.moments.entries import level_columns
from pdtransport.study.moments.formula import spelling


def entry_errors(matrix: Matrix, column_errors: Array) -> dict[str, Array]:
    """By entry, what each independent error adds to it, up to a positive factor: (errors,).

    ``column_errors`` (errors, columns) says that of the matrix's columns. A factor's entries are
    the shares of its levels but the first in sorted order, whatever its coding.
    """
    factors = level_columns(matrix)
    by_entry = {}
    for j in sorted(range(len(matrix.names)), key=lambda j: matrix.names[j]):
        if (labels := factors.get(j)) is not None:
            columns = [i for i, factor in factors.items() if factor is labels]
            examples = np.unique(labels.codes, return_index=True)[1]
            coding = [np.ones(len(examples)), *(matrix.column(i)[examples] for i in columns)]
            of_shares = column_errors[:, columns] @ np.linalg.pinv(np.transpose(coding))[1:]
            name = spelling(labels.name)
            for level in sorted(labels.levels, key=str)[1:]:
                key = name if set(labels.levels) == {0, 1} else f"{name}[{level}]"
                by_entry[key] = of_shares[:, labels.levels.index(level)]
        elif matrix.variables[j]:
            by_entry[spelling(matrix.names[j])] = column_errors[:, j]
    return by_entry

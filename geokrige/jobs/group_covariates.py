"""The covariates of one group or region. One that does not vary among its samples has no effect to estimate there."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.gis.covariates import Covariates
from geokrige.gis.covariates.expression import Call, Name, Node, names, unparse
from geokrige.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class GroupCovariates:
    """A job's covariates, with their ``terms`` at some ``rows`` of its source. Paths start from ``folder``."""

    definitions: Mapping[str, Any]
    covariates: Covariates
    rows: Integers
    terms: Floats
    folder: Path

    def among(self, rows: Integers) -> dict[str, Any]:
        """Return the definitions of those that vary in some rows, with any dropped one written out in them."""
        if not self.definitions:
            return {}
        plain = self.covariates.plain  # each fit sorts out those that it learns from
        terms = self.terms[np.isin(self.rows, rows), : len(plain.terms)]
        terms = terms[~np.isnan(terms).any(axis=1)]
        if len(terms) < 2:
            return dict(self.definitions)
        varies = terms.std(axis=0) > 1e-12 * np.abs(terms.mean(axis=0))
        kept: dict[str, Any] = {}
        dropped: dict[str, Node] = {}
        columns: list[int] = []
        for covariate in plain.members:
            own = [plain.terms.index(term) for term in covariate.terms]
            name, varying = covariate.name, [i for i in own if varies[i]]
            tree, derived = _substituted(covariate.tree, dropped), bool(names(covariate.tree) & dropped.keys())
            if not varying:
                dropped[name] = float(terms[0, own[0]])
            elif derived and _rank(terms[:, columns + varying]) == _rank(terms[:, columns]):  # as in wind * elev
                dropped[name] = tree
            else:
                kept[name] = unparse(tree, self.folder) if derived else self.definitions[name]
                columns += varying
        return kept


def _substituted(node: Node, trees: Mapping[str, Node]) -> Node:
    if isinstance(node, Call):
        return Call(node.function, tuple(_substituted(each, trees) for each in node.arguments), node.keywords)
    return trees.get(node.name, node) if isinstance(node, Name) else node


def _rank(columns: Floats) -> int:
    if not columns.size:
        return 0
    return int(np.linalg.matrix_rank((columns - columns.mean(axis=0)) / columns.std(axis=0), rtol=1e-6))

"""People who belong together, such as a family, as `dataset.group` names them.

Scoring needs the groups too, so this stays apart from folds.py, which loads scikit-learn.
"""

import numpy as np
import pandas as pd

from neurofold.errors import NeurofoldError
from neurofold.io.spreadsheets.covariate_columns import CODED
from neurofold.io.spreadsheets.sheet import column_key

# The column with each row's group, as a number. A user's own column may well be called `group`.
GROUP = "dataset.group"


def groups_of(recordings: pd.DataFrame, name: str) -> pd.Series:
    """Return the number of each person's group, indexed by the sorted subjects.

    People who share a value of the column are one group. A person without a value is a group alone,
    and one with two values joins their groups. The numbers depend only on who is with whom.
    """
    from scipy.sparse.csgraph import connected_components

    key = column_key(name)
    renamed = f"{key} (table)"
    # A column of numbers that has other cells too is kept twice, as numbers and as codes.
    wanted = (CODED + key, renamed if renamed in recordings else key)
    cells = recordings[[column for column in recordings if column.casefold() in wanted]]
    if cells.isna().all(axis=None):
        raise NeurofoldError(
            f"dataset.group names {name}, but the cohort's table has no such column, or it is "
            "empty for these people. Correct the name, or fill in a column in which people who "
            "belong together have the same value."
        )
    person, people = pd.factorize(recordings["subject"], sort=True)
    links = np.zeros((len(people), len(people)), bool)
    for _, values in cells.items():
        for rows in values.groupby(values.to_numpy()).indices.values():
            links[person[rows[0]], person[rows]] = True
    _, components = connected_components(links, directed=False)
    return pd.Series(pd.factorize(components)[0], people)


def with_groups(table: pd.DataFrame, recordings: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return a table that has a column `subject` with each row's group as well."""
    return table.assign(**{GROUP: table["subject"].map(groups_of(recordings, name))})


def independent_unit(table: pd.DataFrame) -> str:
    """Return the column of what must stay in one fold: the group if any, and else the person."""
    return GROUP if GROUP in table else "subject"

"""Leave one site out: each fold tests one clinic's people with a model that saw only the others.

Scoring needs the sites too, so this stays apart from folds.py, which loads scikit-learn.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.config.settings import Settings
from neurofold.errors import NeurofoldError
from neurofold.io.spreadsheets.covariate_columns import category_name
from neurofold.splits.groups import GROUP, independent_unit, with_groups
from neurofold.splits.targets import with_target


def sites_of(recordings: pd.DataFrame) -> pd.Series:
    """Return each recording's site as text, indexed by the recording's name."""
    if "site" not in recordings or recordings["site"].isna().all():
        raise NeurofoldError(
            "protocol=site needs a column `site` in the cohort's table, with the clinic of each "
            "recording. Add one with a short word for each clinic, or use protocol=subject."
        )
    sites = recordings.set_index("recording")["site"]
    empty = sites.index[sites.isna()]
    if len(empty):
        raise NeurofoldError(f"The site of {empty[0]} is empty. Fill in the site of every row.")
    return sites.map(category_name)


def with_design(table: pd.DataFrame, recordings: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return a table of examples with what its folds and permutations must respect."""
    table = with_target(table, recordings, settings.dataset)
    if settings.dataset.group:
        table = with_groups(table, recordings, settings.dataset.group)
    if settings.protocol.name != "site":
        return table
    return table.assign(site=table["recording"].map(sites_of(recordings)))


def site_parts(table: pd.DataFrame) -> list[NDArray[np.int64]]:
    """Return the numbers of each site's people or groups. They and the sites are sorted."""
    sites_by_person = table.groupby("subject")["site"].unique()
    for person, sites in sites_by_person.items():
        if len(sites) > 1:
            raise NeurofoldError(
                f"Subject {person} is at the sites {' and '.join(sorted(sites))}, and so cannot be "
                "kept apart. Keep that person's recordings from one site, or leave the person out "
                "with dataset.exclude."
            )
    if GROUP in table:
        _require_one_site_a_group(table)
    names = sorted(set(table["site"]))
    if len(names) < 2:
        raise NeurofoldError(
            f"Every recording is from the site {names[0]}. Add another, or use protocol=subject."
        )
    for name in names:
        classes_elsewhere = set(table.loc[table["site"] != name, "label"])
        if only_here := set(table["label"]) - classes_elsewhere:
            raise NeurofoldError(
                f"Only the site {name} has the class {min(only_here)}, so a model that has not "
                "seen that site cannot learn it. Each class needs two sites or more. Leave it out "
                "with dataset.classes, or use protocol=subject, whose scores may then reflect the "
                "site and not the disease."
            )
    site_of_unit = table.groupby(independent_unit(table))["site"].first().to_numpy(str)
    return [np.flatnonzero(site_of_unit == name) for name in names]


def _require_one_site_a_group(table: pd.DataFrame) -> None:
    """Refuse a group that leaving out a site would part."""
    for _, members in table.drop_duplicates([GROUP, "site"]).groupby(GROUP):
        if len(members) > 1:
            people = " and ".join(members["subject"] + " at " + members["site"])
            raise NeurofoldError(
                f"dataset.group puts {people} in one group, which protocol=site would part. If "
                "each site numbers its own groups, give them different names in the table. "
                "Otherwise keep one site's members with dataset.exclude, or use protocol=subject."
            )

"""The manual as a site.

Its source is the whole repository, so that the same links work here and there.
"""

import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx.application import Sphinx

CONTENTS = {
    "Tutorials": [
        "docs/tutorials/published-methods",
        "docs/tutorials/own-cohort",
        "docs/tutorials/own-model",
    ],
    "Guides": [
        "docs/guides/index",
        "docs/guides/subject-wise-cross-validation",
        "docs/guides/nested-tuning",
        "docs/guides/confounds",
        "docs/guides/another-clinic",
        "docs/guides/regression",
        "docs/guides/own-model",
        "docs/guides/fine-tuning",
        "docs/guides/debugging",
        "docs/guides/prediction",
        "docs/guides/tables-for-a-paper",
        "docs/guides/slurm",
    ],
    "Reference": [
        "docs/reference/index",
        "docs/reference/commands",
        "docs/reference/keys",
        "docs/reference/cohorts",
        "docs/reference/file-formats",
        "data_prep/README",
        "docs/reference/methods",
        "docs/reference/recipes",
        "docs/reference/statistics",
        "docs/reference/confounds",
        "docs/reference/report",
        "docs/reference/prediction",
        "docs/reference/components",
        "docs/reference/lightning",
        "docs/reference/python",
        "docs/reference/api",
        "examples/README",
        "docs/reference/devices",
        "mlflow/README",
        "docs/reference/stored-formats",
        "docs/reference/glossary",
        "CHANGELOG",
        "docs/reference/contributing",
    ],
    "Evidence": [
        "docs/evidence/index",
        "docs/evidence/results",
        "docs/evidence/external-validation",
        "docs/evidence/error-rates",
        "docs/evidence/traps",
        "docs/evidence/performance",
    ],
}

project = "neurofold"
release = version = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "docs/**",
    "data_prep/README.md",
    "examples/README.md",
    "mlflow/README.md",
]
myst_heading_anchors = 4
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give each type, with its shape and unit
default_role = "literal"
napoleon_use_ivar = True
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = html_copy_source = False


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Here and not in the README, where it would show as code."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""]
            source[0] += "\n".join(lines)


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    from pygments.lexers import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)

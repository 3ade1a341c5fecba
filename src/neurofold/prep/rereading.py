"""TRANSITION: delete this module once crossval/run_folder.py does not call it."""


def set_misread_runs_apart(*_: object) -> None:  # TRANSITION: use nothing
    """Do nothing."""

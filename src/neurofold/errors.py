"""The one exception that is the user's to fix."""


class NeurofoldError(Exception):
    """Bad input. The message names the file or key, the cause and the remedy, and is shown with no traceback."""

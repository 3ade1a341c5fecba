"""The one exception that is the user's to fix."""

import errno


class NeurofoldError(Exception):
    """Bad input. The message names the file or key, the cause and the remedy, and is shown with no traceback."""


def describe_os_error(error: OSError) -> str:
    where = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return (
            f"{where}The disk is full ({error.strerror}). Free some space or choose another work_dir, "
            "then repeat the command: what is finished is kept."
        )
    return f"{where}{error.strerror or error}. Check the path and its permissions."

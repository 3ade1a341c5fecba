import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_no_damaged_file_gives_a_traceback_a_warning_or_a_hang(tmp_path):
    """A process of its own has the caps, and takes any crash in compiled code."""
    script = Path(__file__).parents[1] / "fuzzing.py"
    result = subprocess.run(
        [sys.executable, script, tmp_path, "20"], capture_output=True, text=True, check=False
    )
    assert (result.stdout, result.stderr) == ("560 files were read or refused.\n", "")

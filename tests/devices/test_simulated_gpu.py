import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

pytestmark = pytest.mark.slow


def test_every_network_on_a_simulated_gpu():
    """In a process of its own, because a device cannot be taken out of torch again."""
    tests = Path(__file__).with_name("on_simulated_gpu.py")
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", tests]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr

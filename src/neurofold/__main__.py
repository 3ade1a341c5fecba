"""Run the `neurofold` command as `python -m neurofold`."""

import sys

from neurofold.cli.main import main

sys.exit(main())

import sys

from neurofold.cli.main import main

sys.exit(main())

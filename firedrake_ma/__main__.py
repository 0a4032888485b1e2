"""`python -m firedrake_ma` is the `firedrake-ma` command."""

import sys

from .cli import main

sys.exit(main())

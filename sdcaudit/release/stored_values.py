"""Moved."""

import sys

from sdcaudit.release.output import stored_values

sys.modules[__name__] = stored_values

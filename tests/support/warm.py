"""Imported once by the process that tests fork their controllers from."""

import ctrl.cli.serve  # noqa: F401
from ctrl import te
from ctrl.te import least_congested

least_congested.prepare(te.Options())

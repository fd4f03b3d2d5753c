"""Runs the command line as a user would, but in this process, which saves a second of imports each time."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

from ctrl.main import main


class Result(NamedTuple):
    code: int
    stdout: str
    stderr: str

    def json(self):
        assert self.code == 0, self.stderr
        return json.loads(self.stdout)


def sidewinder(*arguments):
    """Anything that would reach the user as a traceback is raised."""
    stdout, stderr, code = io.StringIO(), io.StringIO(), 0
    argv = ["sidewinder", *map(str, arguments)]
    with mock.patch.object(sys, "argv", argv), redirect_stdout(stdout), redirect_stderr(stderr):
        try:
            main()
        except SystemExit as end:
            code = end.code or 0
    return Result(code, stdout.getvalue(), stderr.getvalue())

"""Running the `ampfit` command inside the test's own process."""

from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from ampfit.cli.main import main


def ampfit(*arguments):
    out, errors = StringIO(), StringIO()
    typed = patch("sys.argv", ["ampfit", *map(str, arguments)])
    with typed, redirect_stdout(out), redirect_stderr(errors), pytest.raises(SystemExit) as ending:
        main()
    return SimpleNamespace(status=ending.value.code, out=out.getvalue(), errors=errors.getvalue())

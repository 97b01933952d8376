"""The workspace's lock, against DVC's own. end_to_end/test_turns.py has whole commands."""

import subprocess
import sys

import pytest

from ampfit.workspace.lock import exclusive, is_dvc_running

HOLDERS = {
    "between stages": "from dvc.lock import make_lock\nlock = make_lock('.dvc/tmp/lock', tmp_dir='.dvc/tmp')",
    "in a stage": (
        "from dvc.fs import localfs\nfrom dvc.rwlock import rwlock\n"
        "lock = rwlock('.dvc/tmp', localfs, 'dvc repro', ['build/config'], [], False)"
    ),
}


@pytest.mark.parametrize("holder", HOLDERS.values(), ids=HOLDERS)
def test_a_command_waits_for_dvc_until_that_has_ended_or_been_killed(tmp_path, holder):
    (tmp_path / ".dvc/tmp").mkdir(parents=True)
    script = f"{holder}\nwith lock:\n    print(flush=True)\n    input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as dvc:
        dvc.stdout.readline()
        assert is_dvc_running(tmp_path)
        with exclusive(tmp_path, lambda progress: dvc.kill()) as has_waited:
            assert has_waited and not is_dvc_running(tmp_path)
            with exclusive(tmp_path) as has_waited_for_itself:
                assert not has_waited_for_itself

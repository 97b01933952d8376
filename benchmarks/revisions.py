"""Today's ampfit and that of a Git revision, each in a process of its own, timed by turns."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

HERE = Path(__file__).parent

Round = Callable[[str], list[list[str]]]


@contextmanager
def by_turns(revision: str, script: str, *arguments: str) -> Iterator[Round]:
    """A round sends a line to the script of peers/ on each side, and gives the answers, today's last."""

    def ask(side: "subprocess.Popen[str]", line: str) -> list[str]:
        assert side.stdin and side.stdout
        print(line, file=side.stdin, flush=True)
        return side.stdout.readline().split() or sys.exit(f"{line} could not be timed.")

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archive, command = folder / "revision.zip", [sys.executable, HERE / "peers" / script, *arguments]
        if subprocess.run(["git", "archive", "-o", archive, revision, "src"], cwd=HERE.parent).returncode:
            sys.exit(f"Git cannot give the revision {revision}. Name a commit or a tag of this repository.")
        shutil.unpack_archive(archive, folder)
        environments = (os.environ | {"PYTHONPATH": str(root / "src")} for root in (folder, HERE.parent))
        sides = [
            stack.enter_context(
                subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
            )
            for env in environments
        ]
        yield lambda line: [ask(side, line) for side in sides]

"""A real one-node Slurm, in a network namespace that has only loopback."""

import os
import socket
from contextlib import ExitStack, contextmanager
from pathlib import Path

from support.commands import run, running, wait_until

CONFIG = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2,batch_sched_delay=0
AuthInfo=cred_expire=15
ReturnToService=2
KillWait=1
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 State=UNKNOWN
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""


@contextmanager
def slurm_cluster(folder):
    """Yields the words that run a command inside the cluster's namespace."""
    for name in ("state", "spool"):
        (folder / name).mkdir(parents=True)
    (folder / "slurm.conf").write_text(
        CONFIG.format(host=socket.gethostname().partition(".")[0], folder=folder)
    )
    with ExitStack() as stack:
        holder = stack.enter_context(
            running("unshare", "--net", "sleep", "3600", cwd=folder, log=folder / "holder.log")
        )
        own = Path(f"/proc/{os.getpid()}/ns/net").readlink()
        wait_until(lambda: Path(f"/proc/{holder.pid}/ns/net").readlink() != own, "the namespace")
        inside = ["nsenter", "--target", holder.pid, "--net", "env", f"SLURM_CONF={folder}/slurm.conf"]
        run(*inside, "ip", "link", "set", "lo", "up", cwd=folder)
        run(*inside, "ip", "address", "add", "127.0.0.2/8", "dev", "lo", cwd=folder)  # for name lookup
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(running(*inside, daemon, "-D", cwd=folder, log=folder / f"{daemon}.log"))
        state = [*inside, "sh", "-c", "sinfo --noheader --format %t || true"]
        wait_until(
            lambda: run(*state, cwd=folder).stdout.strip() == "idle", "an idle node", seconds=90, pause=1
        )
        try:
            yield inside
        finally:
            run(*inside, "scancel", "--partition", "all", cwd=folder)

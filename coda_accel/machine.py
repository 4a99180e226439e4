"""The cores and memory that this process may use."""

import os
from contextlib import suppress
from pathlib import Path

# What SLURM, PBS, Grid Engine and LSF export for a job.
_LIMITS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS",
           "LSB_DJOB_NUMPROC")  # fmt: skip


def available_cores() -> int:
    """The least of CPU affinity, the container's quota and the batch scheduler's allocation."""
    import loky

    limits = [os.environ.get(name, "") for name in _LIMITS]
    return int(min([loky.cpu_count(), *(int(n) for n in limits if n.isdecimal() and int(n) > 0)]))


def available_memory() -> int:
    """Free bytes on the machine, within the limits of this process's control groups."""
    import psutil

    limits = [int(psutil.virtual_memory().available)]
    with suppress(OSError, IndexError):
        # Batch schedulers and containers limit memory through the group or one of its parents.
        group = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                limits.append(int((Path("/sys/fs/cgroup") / folder / "memory.max").read_text()))
    return min(limits)

"""How many cores this process may use."""

import os

# What SLURM, PBS, Grid Engine and LSF export for a job.
_LIMITS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS",
           "LSB_DJOB_NUMPROC")  # fmt: skip


def available_cores() -> int:
    """The least of CPU affinity, the container's quota and the batch scheduler's allocation."""
    import loky

    limits = [os.environ.get(name, "") for name in _LIMITS]
    return int(min([loky.cpu_count(), *(int(n) for n in limits if n.isdecimal() and int(n) > 0)]))

"""How many cores there are. This module loads without NumPy."""

import functools
import os


@functools.cache
def available_cores() -> int:
    """The cores that this process may use. Slurm may grant fewer than it enforces."""
    from joblib import cpu_count

    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(cpu_count(), int(granted)) if granted.isdigit() else cpu_count()

"""Running under a cap on address space, as `ulimit -v` and cluster schedulers set."""

import os
import sys


def spare_address_space() -> None:
    """Arrow's own allocator reserves a gigabyte at once, and is chosen when pandas is first imported."""
    if sys.platform != "win32":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

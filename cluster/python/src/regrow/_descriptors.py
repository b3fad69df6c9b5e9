"""Tells when this process is out of file descriptors, which ZeroMQ hides, or aborts on."""

import os
import resource

from regrow.errors import Unavailable


def shortage(needed: int) -> Unavailable | None:
    """An error, unless `needed` descriptors are free. It opens none, so it disturbs no other thread."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    for number in reversed(range(limit)):
        try:
            os.get_inheritable(number)
        except OSError:
            needed -= 1
            if needed == 0:
                return None
    return Unavailable(
        f"cannot connect: this process is out of file descriptors, of which it may have {limit}; "
        "close some files or connections, or raise `ulimit -n`"
    )

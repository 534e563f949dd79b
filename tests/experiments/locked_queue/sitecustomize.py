"""On the PYTHONPATH of a DVC command, this keeps its queue from reading a message that is still being written.

The worker would die of that, and `dvc exp run --run-all` would wait for ever: https://github.com/treeverse/dvc/issues/10428
"""

import fcntl
import os

from kombu.transport.filesystem import Channel


def one_at_a_time(method):
    def locked(channel, *args, **kwargs):
        folder = os.open(channel.data_folder_in, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            return method(channel, *args, **kwargs)
        finally:
            os.close(folder)

    return locked


Channel._put, Channel._get = one_at_a_time(Channel._put), one_at_a_time(Channel._get)

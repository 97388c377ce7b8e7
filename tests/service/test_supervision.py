"""What a supervisor sees of a service that it cannot reach, or that has stalled."""

import os
import subprocess
import sys

import pytest

from streamlocator.service.control import request_reload


def test_a_reload_of_something_else_fails():
    with pytest.raises(OSError, match=f"process {os.getpid()} is not a streamlocator service"):
        request_reload(os.getpid())


@pytest.mark.parametrize(("then", "status"), [("pass", 1), ("watchdog.close()", 0)])
def test_a_watchdog_that_is_no_longer_fed_ends_the_process_and_shows_where_it_stood(then, status):
    code = f"""if True:
        import time
        from streamlocator.service.watchdog import Watchdog
        watchdog = Watchdog(0.5)
        watchdog.feed()
        {then}
        def stuck():
            time.sleep(30 if {status} else 1)
        stuck()
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, "in stuck" in done.stderr) == (status, bool(status))

"""Runs synchrophasor's PMU server, prints its port, and sends 20 frames to the first client."""

import collections
import collections.abc
import logging
import time

from synchrophasor.frame import ConfigFrame2, DataFrame
from synchrophasor.pmu import Pmu

if __name__ == "__main__":
    collections.Sequence = collections.abc.Sequence  # gone since Python 3.10
    logging.disable()
    names = ["VA", "IA", "X", *(f"bit {n}" for n in range(16))]
    units = [(1, "v"), (1, "i")], [(1, "pow")], [(0, 0xFFFF)]
    polar_floats = True, True, True, False
    configuration = ConfigFrame2(7, 1_000_000, 1, "Peer", 7, polar_floats, 2, 1, 1, names, *units, 50, 1, 50)
    pmu = Pmu(pmu_id=7, ip="127.0.0.1", port=0, set_timestamp=False)
    pmu.set_configuration(configuration)
    pmu.run()
    print(pmu.socket.getsockname()[1], flush=True)
    while not pmu.clients:
        time.sleep(0.01)
    for n in range(20):
        values = [(1000.0 + n, 0.5), (20.0, -0.1 * n)], n, 0, [1.5], [0x1234]
        pmu.send(DataFrame(7, 0, *values, configuration, soc=1_780_000_000, frasec=(n * 20_000,)))
    time.sleep(60)

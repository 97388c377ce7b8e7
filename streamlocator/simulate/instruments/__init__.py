"""What stands between the conductors and a device's filter: CTs, VTs and the range of its inputs."""

from streamlocator.simulate.instruments.cvt import Cvt
from streamlocator.simulate.instruments.errors import RATED_AMPERES, Errors, Gains

__all__ = ["RATED_AMPERES", "Cvt", "Errors", "Gains"]

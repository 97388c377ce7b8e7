"""The refiner of a configuration's store, for `replay` and `locate`."""

from collections.abc import Callable

from streamlocator.config import Config
from streamlocator.dispatch.refinement import Refiner
from streamlocator.errors import InputError
from streamlocator.events import Event
from streamlocator.outputs.store import EventStore, FindingLog


def stored_refinement(config: Config, on_problem: Callable[[str], None]) -> Callable[[Event], Event]:
    """A function that refines an event by the places confirmed before it. It only reads the store, if any."""
    refiner = Refiner()
    try:
        if config.pipeline.refine and EventStore.exists(config.store.path):
            with EventStore(config.store.path, read_only=True) as store:
                refiner = Refiner(FindingLog(store).standing())
    except (OSError, InputError) as problem:
        on_problem(f"crews' findings are not used: {problem}")
    return lambda event: refiner.refined(event, config.line(event.line))

"""A line's towers, from a list or from a map."""

from streamlocator.config.table import Table
from streamlocator.config.towers.lists import read_list
from streamlocator.config.towers.maps import MAP_SUFFIXES, read_map
from streamlocator.config.towers.route import place_towers
from streamlocator.errors import InputError
from streamlocator.grid.towers import Tower

_PROBLEMS_SHOWN = 10


def read_towers(table: Table, length_km: float) -> tuple[Tower, ...]:
    """The towers that the line's `towers` key names, in order of distance."""
    path = table.path("towers")
    first = table.text("first_tower", None)
    if path is None:
        table.forbid(["first_tower"], "needs towers")
        return ()
    try:
        survey = read_map(path) if path.suffix.lower() in MAP_SUFFIXES else read_list(path)
    except InputError as problem:
        table.problem("towers", str(problem))
        return ()
    for problem_text in survey.problems[:_PROBLEMS_SHOWN]:
        table.problem("towers", problem_text)
    if len(survey.problems) > _PROBLEMS_SHOWN:
        table.problem("towers", f"{path}: has {len(survey.problems) - _PROBLEMS_SHOWN} more bad rows")
    if survey.warning:
        table.warn("towers", f"{path}: {survey.warning}")
    if survey.problems or not length_km > 0:
        return ()
    try:
        return place_towers(
            survey, length_km, first, lambda remark: table.warn("towers", f"{path}: {remark}")
        )
    except InputError as problem:
        table.problem("towers", f"{path}: {problem}")
        return ()

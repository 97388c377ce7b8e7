"""The service on two lines, the first of which has towers, for tests of the screen and the desk."""

from testing.fleet import bench, feeds_of, line_tables, member
from tests.dispatch.samples import TOWERS, towers_csv

PASSWORD = "correct horse"
ENVIRONMENT = {"STREAMLOCATOR_HTTP_PASSWORD": PASSWORD}
PERIOD_S = 3


def members():
    return [member(seed, PERIOD_S, 1.0 + 0.15 * seed) for seed in (2, 3)]


def true_tower():
    """The tower nearest to the first line's fault."""
    return min(TOWERS, key=lambda tower: abs(tower.distance_km - members()[0].fault.distance_km))


def dispatching(folder, more="", **options):
    """`more` is further TOML."""
    length_km = members()[0].line.length_km
    towers = [tower for tower in TOWERS if tower.distance_km <= length_km]
    (folder / "towers.csv").write_text(towers_csv(towers))
    lines = line_tables(members()).replace("voltage_kv", 'towers = "../towers.csv"\nvoltage_kv', 1)
    return bench(folder, more + lines, feeds_of(members()), timeout_s=600, environment=ENVIRONMENT, **options)

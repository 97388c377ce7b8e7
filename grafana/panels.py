"""Grafana's JSON for the few kinds of panel, variable and link that the dashboards use."""

from collections.abc import Mapping, Sequence
from typing import Any

Json = dict[str, Any]
SOURCE = {"type": "prometheus", "uid": "${datasource}"}
SIBLINGS = {
    "type": "dashboards",
    "title": "Dashboards",
    "tags": ["streamlocator"],
    "includeVars": True,
    "keepTime": True,
    "asDropdown": False,
    "targetBlank": False,
    "icon": "dashboard",
    "tooltip": "",
}
_GRID_WIDTH = 24


def stat(title: str, about: str, query: str, caption: str = "", **field: Any) -> Json:
    """One present value. `caption` may name labels. `field` holds standard options, such as `unit`."""
    options = {
        "reduceOptions": {"calcs": ["last"]},
        "orientation": "auto",
        "colorMode": "value",
        "graphMode": "none",
        "justifyMode": "auto",
        "textMode": "value_and_name" if caption else "value",
        "wideLayout": True,
        "showPercentChange": False,
        "percentChangeColorMode": "standard",
    }
    legend = {"legendFormat": caption} if caption else {}
    targets = [{"expr": query, "instant": True, "range": False, **legend}]
    return _panel("stat", title, about, targets, options, {**colours("text"), **field})


def graph(title: str, about: str, queries: Mapping[str, str], unit: str, **field: Any) -> Json:
    """Values against time. `queries` are by legend."""
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
        "tooltip": {"mode": "multi", "sort": "desc"},
    }
    targets = [{"expr": query, "legendFormat": legend, "range": True} for legend, query in queries.items()]
    defaults = {"unit": unit, "color": {"mode": "palette-classic"}, "custom": {"lineWidth": 2}, **field}
    return _panel("timeseries", title, about, targets, options, defaults)


def table(title: str, about: str, queries: Sequence[str], columns: Mapping[str, Json], order: Json) -> Json:
    """A row for each set of labels. `columns` gives the fields to show, in order, with their options."""
    targets = [{"expr": query, "instant": True, "range": False, "format": "table"} for query in queries]
    options = {"showHeader": True, "frameIndex": 0, "sortBy": [order]}
    custom = {"align": "left", "cellOptions": {"type": "auto"}, "inspect": False, "filterable": True}
    panel = _panel("table", title, about, targets, options, {"custom": custom})
    places = {name: index for index, name in enumerate(columns)}
    panel["transformations"] = [
        {"id": "merge", "options": {}},
        {"id": "organize", "options": {"excludeByName": {"Time": True}, "indexByName": places}},
    ]
    panel["fieldConfig"]["overrides"] = [
        {
            "matcher": {"id": "byName", "options": name},
            "properties": [{"id": key, "value": value} for key, value in settings.items()],
        }
        for name, settings in columns.items()
    ]
    return panel


def colours(base: str, above: str | None = None) -> Json:
    """One colour, and perhaps another for values from 1 up."""
    steps = [{"color": base, "value": None}, *([{"color": above, "value": 1}] if above else [])]
    return {"color": {"mode": "thresholds"}, "thresholds": {"mode": "absolute", "steps": steps}}


def named_values(*names: tuple[str, str]) -> Json:
    """A word and a colour for 0, 1 and so on."""
    options = {str(value): {"text": text, "color": colour} for value, (text, colour) in enumerate(names)}
    return {"mappings": [{"type": "value", "options": options}]}


def label_variable(label: str, metric: str) -> Json:
    """A drop-down list of a label's values."""
    query = f"label_values({metric}, {label})"
    return {
        "type": "query",
        "name": label,
        "label": label.title(),
        "datasource": SOURCE,
        "query": query,
        "refresh": 2,
        "sort": 5,
    }


def setting_variable(name: str, title: str, metric: str, label: str, default: str) -> Json:
    """A label's values at the end of the time range, or a default if no series has the label."""
    given = f'max by ({label}) ({metric}{{{label}!=""}})'
    otherwise = f'label_replace(vector(1), "{label}", "{default}", "", "")'
    return {
        "type": "query",
        "name": name,
        "label": title,
        "datasource": SOURCE,
        "query": f"query_result({given} or on () {otherwise})",
        "regex": f'/{label}="(.*)"/',
        "refresh": 2,
        "sort": 1,
    }


def laid_out(rows: Sequence[tuple[int, Sequence[Json]]]) -> list[Json]:
    """Number the panels and place them, given each row's height and the panels that share its width."""
    placed: list[Json] = []
    top = 0
    for height, panels in rows:
        for column, panel in enumerate(panels):
            left, right = (_GRID_WIDTH * edge // len(panels) for edge in (column, column + 1))
            position = {"x": left, "y": top, "w": right - left, "h": height}
            placed.append({"id": len(placed) + 1, "gridPos": position, **panel})
        top += height
    return placed


def _panel(kind: str, title: str, about: str, targets: list[Json], options: Json, defaults: Json) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": about,
        "datasource": SOURCE,
        "targets": [{"refId": chr(ord("A") + n), **target} for n, target in enumerate(targets)],
        "options": options,
        "fieldConfig": {"defaults": defaults, "overrides": []},
    }

"""An incident as JSON. `docs/http.md` describes each field."""

from typing import Any

from streamlocator.dispatch.incident import Incident
from streamlocator.dispatch.lightning import Strike
from streamlocator.events import iso_time

SCHEMA = 1


def incident_document(incident: Incident) -> dict[str, Any]:
    first, place, point = incident.first, incident.place, incident.point(incident.place)
    return {
        "schema": SCHEMA,
        "id": incident.id,
        "line": first.line,
        "from": first.from_terminal,
        "time": first.time,
        "state": incident.state,
        "status": incident.status,
        "final": incident.final,
        "shots": [shot.id for shot in incident.shots],
        "fault_type": incident.fault_type,
        "reclose": incident.reclose,
        "distance_km": place and place.distance_km,
        "interval_km": place and place.interval_km,
        "branch": place and place.branch,
        "candidates": [] if place else [each._asdict() for each in incident.places],
        "from_each_end_km": {name: round(distance_km, 4) for name, distance_km in incident.ends},
        "tower": incident.tower and incident.tower.described(),
        "patrol": incident.patrol,
        "latitude": point and point.latitude,
        "longitude": point and point.longitude,
        "warnings": incident.warnings,
        "lightning": incident.lightning and _strike_document(incident.lightning),
        "finding": incident.finding and incident.finding.to_dict(),
    }


def _strike_document(strike: Strike) -> dict[str, Any]:
    stroke = strike.stroke
    return {
        "time": iso_time(stroke.time_s),
        "latitude": stroke.latitude,
        "longitude": stroke.longitude,
        "current_ka": stroke.current_ka,
        "tower": strike.tower.name,
        "distance_km": round(strike.distance_km, 3),
        "off_route_km": round(strike.off_km, 3),
    }

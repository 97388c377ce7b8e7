"""The table of an event's states, and its diagram in the manual."""

from streamlocator.analysis.lifecycle import TRANSITIONS, EventState, Step
from testing.needs import ROOT


def diagram():
    rows = ["stateDiagram-v2", "    [*] --> NEW: trigger"]
    for state, steps in TRANSITIONS.items():
        for target in dict.fromkeys(steps.values()):
            causes = "<br>".join(step.value for step, reached in steps.items() if reached is target)
            rows.append(f"    {state.name} --> {target.name}: {causes}")
    return "\n".join(rows)


def test_the_manual_draws_the_table():
    assert f"```mermaid\n{diagram()}\n```" in (ROOT / "docs" / "events.md").read_text(), diagram()


def test_every_published_event_can_become_final_without_more_data():
    waiting = set(EventState) - {EventState.NEW, EventState.FINAL}
    assert {TRANSITIONS[state][Step.WAIT_OVER] for state in waiting} == {EventState.FINAL}
    assert not TRANSITIONS[EventState.FINAL]

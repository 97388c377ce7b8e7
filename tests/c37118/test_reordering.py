"""A CFG-2 that follows a CFG-3, and differs from it only in the order of its names."""

from dataclasses import replace

import pytest

from streamlocator.c37118.decoder import Decoder
from streamlocator.c37118.encoder import Encoder
from streamlocator.c37118.frames import Kind
from streamlocator.measurements import Channel, Layout, Station

NORTH = Station("NORTH", 1, 60.0, (Channel("VA", "V"), Channel("VB", "V")))
SOUTH = replace(NORTH, name="SOUTH")


@pytest.mark.parametrize(
    ("stations", "kind"),
    [
        ((NORTH, SOUTH), Kind.CFG3),
        ((SOUTH, NORTH), Kind.CFG2),
        ((NORTH, replace(SOUTH, phasors=SOUTH.phasors[::-1])), Kind.CFG2),
    ],
)
def test_it_replaces_the_cfg_3_only_if_the_order_has_changed(stations, kind):
    decoder = Decoder()
    for own, each in (((NORTH, SOUTH), Kind.CFG3), (stations, Kind.CFG2)):
        list(decoder.feed(b"".join(Encoder(Layout(7, 60.0, own)).configuration(each))))
    assert decoder.configuration(7).kind is kind

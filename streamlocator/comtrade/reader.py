"""A header and its data to a `Record`, and the single-file CFF to those two parts."""

import re
from typing import NamedTuple

import numpy as np

from streamlocator.comtrade.header import Header, parse_header
from streamlocator.comtrade.limits import MAX_HEADER_BYTES
from streamlocator.comtrade.record import Record
from streamlocator.comtrade.samples import parse_samples
from streamlocator.comtrade.timing import sample_times
from streamlocator.errors import InputError
from streamlocator.text import check_size, decode, unicode_form

# The standard has "--- file type: DAT BINARY: 1234 ---". Devices drop dashes, colons and the size.
_SECTION = re.compile(
    rb"^(?:\xef\xbb\xbf)?[ \t]{0,9}-{2,9} {0,9}file {1,9}type[: ]{1,9}(CFG|INF|HDR|DAT)\b[^\n]{0,80}\n",
    re.IGNORECASE | re.MULTILINE,
)
_MAX_SPAN_S = 366 * 86400


class DatContent(NamedTuple):
    """The bytes of a .dat, and where they are for a message."""

    content: bytes
    source: str
    first_line: int = 1


def split_cff(content: bytes, source: str) -> tuple[Header, DatContent]:
    if unicode_form(content) not in (None, "utf-8-sig"):
        content = decode(content, source).text.encode()
    header = None
    sections = _SECTION.finditer(content)
    section = next(sections, None)
    while section:
        kind = section[1].upper()
        following = None if kind == b"DAT" else next(sections, None)
        if kind == b"DAT" or (kind == b"CFG" and header is None):
            first_line = content.count(b"\n", 0, section.end()) + 1
            body = content[section.end() : following.start() if following else None]
            if header:
                return header, DatContent(body, source, first_line)
            if kind == b"CFG":
                check_size(f"{source}, CFG section", len(body), MAX_HEADER_BYTES)
                header = parse_header(body, source, first_line)
        section = following
    raise InputError(f'{source}: has no "--- file type: {"DAT" if header else "CFG"} ---" section')


def build_record(header: Header, data: DatContent) -> Record:
    samples = parse_samples(data.content, header, data.source, data.first_line)
    time_s, notes = sample_times(header, samples, data.source)
    notes += samples.notes
    if np.abs(time_s).max() > _MAX_SPAN_S:
        raise InputError(f"{data.source}: its sample rate or time stamps make it last more than a year")
    values = samples.analogs
    values *= [analog.gain for analog in header.analogs]
    values += [analog.offset for analog in header.analogs]
    if header.samples and len(time_s) != header.samples:
        state = "is short: it has" if len(time_s) < header.samples else "has"
        notes.insert(0, f"{state} {len(time_s)} samples where its header declares {header.samples}")
    start, trigger = header.start, header.trigger
    return Record(
        source=header.source,
        station=header.station,
        device=header.device,
        frequency_hz=header.frequency_hz,
        origin_s=start.whole_s - (header.zone_s or 0),
        time_s=time_s + start.fraction_s,
        trigger_s=trigger.whole_s - start.whole_s + trigger.fraction_s,
        channels=tuple(analog.channel for analog in header.analogs),
        values=values,
        digital_names=header.digital_names,
        digital_bytes=samples.digital_bytes,
        zone_known=header.zone_s is not None,
        clock_locked=header.clock_locked and start.dated,
        dated=start.dated,
        exchanged_s=start.exchanged_s,
        complete=len(time_s) >= header.samples - 1,  # devices that count from 0 are one out
        warnings=(*header.warnings, *(f"{data.source}: {note}." for note in notes)),
    )

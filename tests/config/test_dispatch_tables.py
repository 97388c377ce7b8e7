"""`[display]`, `[lightning]`, and the secrets in `[http]`."""

from zoneinfo import ZoneInfo

import pytest

from streamlocator.dispatch.lightning import Matching
from streamlocator.display import Display
from streamlocator.errors import InputError
from streamlocator.service.credentials import read_web_secrets
from tests.config.files import LINE, load, problems

MQTT = '[mqtt]\nurl = "mqtt://127.0.0.1"\n'


def test_the_values(tmp_path):
    tables = '[display]\ndistance = "MI"\ntimezone = "america/new york"\n[lightning]\ntopic = "ldn/+/cg"\n'
    config = load(tmp_path, f'{MQTT}{tables}file = "s.csv"\nradius_km = 2\nwithin_ms = 30\n{LINE}')
    assert config.display == Display("mi", ZoneInfo("America/New_York"))
    assert (config.lightning.file, config.lightning.matching) == (tmp_path / "s.csv", Matching(2, 0.03))
    assert load(tmp_path, LINE).display == Display()


@pytest.mark.parametrize(
    ("tables", "problem"),
    [
        ('[display]\ndistance = "miles"', 'display: distance: must be one of "km", "mi"'),
        ('[display]\ntimezone = "Chicago"', 'did you mean "America/Chicago"?'),
        ('[display]\ntimezone = "../../etc/passwd"', "display: timezone: must be the name of a time zone"),
        ('[lightning]\ntopic = "strokes"', "lightning: topic: needs [mqtt]"),
        (f'{MQTT}[lightning]\ntopic = "a/#/b"', "lightning: topic: must be an MQTT topic"),
        ("[lightning]\nwithin_ms = 5000", "lightning: within_ms: must be at most 1000"),
        ('[http]\npassword = "hunter22"', "http: password: is not kept here"),
        ('[http]\nkey_file = "key.pem"', "http: cert_file: is missing"),
        ('[pipeline]\nrefine = "no"', "pipeline: refine: must be true or false"),
    ],
)
def test_a_mistake_is_named(tmp_path, tables, problem):
    (said,) = problems(tmp_path, f"{tables}\n{LINE}")
    assert problem in said and "hunter22" not in said


@pytest.mark.parametrize(
    ("keys", "saved", "problem"),
    [
        (["password_file"], "short\n", "secret: .* at least 8 characters"),
        (["password_file"], "", "password_file is empty"),
        (["password_file", "read_password_file"], "long enough", "give each its own"),
        (["cert_file"], "long enough", "a PEM certificate and its unencrypted key"),
    ],
)
def test_a_secret_that_cannot_be_used_fails_the_start_and_the_check(command, tmp_path, keys, saved, problem):
    (tmp_path / "secret").write_text(saved)
    config = load(tmp_path, "[http]\n" + "".join(f'{key} = "secret"\n' for key in keys) + LINE)
    with pytest.raises(InputError, match=problem):
        read_web_secrets(config.http)
    assert command("check", "-c", config.path)[0] == 2


def test_a_password_saved_by_notepad(tmp_path):
    (tmp_path / "secret").write_bytes("long énough\r\n".encode("utf-16"))
    access, _ = read_web_secrets(load(tmp_path, f'[http]\npassword_file = "secret"\n{LINE}').http)
    assert access.admit("", "long énough").writes


@pytest.mark.parametrize("saved", ["open sesame \n", "open sesame\r\n   \r\n", " open sesame"])
def test_stray_spaces_are_no_part_of_a_password(tmp_path, saved):
    (tmp_path / "secret").write_text(saved)
    access, _ = read_web_secrets(load(tmp_path, f'[http]\npassword_file = "secret"\n{LINE}').http)
    assert access.admit("", "open sesame").writes

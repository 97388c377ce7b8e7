import pytest

from streamlocator.config import parse_config


@pytest.fixture
def imported(command, tmp_path):
    """Saves files by name, imports them, and returns the configuration and the notes."""

    def run(files, *words):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        status, out, errors = command("import", *files, *words)
        assert status == 0, errors
        (tmp_path / "lines.toml").write_text(out, encoding="utf-8")
        return parse_config(out, tmp_path / "lines.toml"), errors

    return run


@pytest.fixture
def refused(command, tmp_path):
    """Returns what `import` says of a file that it must refuse."""

    def run(name, content, *words):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        status, out, errors = command("import", name, *words)
        assert (status, out) == (2, "")
        assert errors.startswith(f"streamlocator: {name}")
        return errors

    return run

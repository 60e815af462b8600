import pytest

from resight import InputError
from resight._core.toml import Settings, read_toml, validate


class Inner(Settings):
    share: float


class Outer(Settings):
    years: int
    steps: tuple[Inner, ...] | None = None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(encoding, tmp_path):
    (tmp_path / "a.toml").write_bytes('name = "Guará"\r\nyears = 3\r\n'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"name": "Guará", "years": 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot open"),
        ('name = "Guará"'.encode("cp1252"), "Save it as UTF-8"),
        (b"a = 1\nb = 0,5", "not valid TOML.*line 2"),
    ],
)
def test_unreadable_files_say_why(content, message, tmp_path):
    if content:
        (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_toml(tmp_path / "a.toml")


def test_every_fault_is_listed_with_its_key():
    values = {"zzz": 1, "steps": [{"share": float("inf")}, {"share": 1, "shar": 2}]}
    with pytest.raises(InputError) as raised:
        validate(Outer, values, "a.toml")
    assert [line.strip() for line in str(raised.value).splitlines()] == [
        "a.toml: 'years' is missing. Add it.",
        "'steps.0.share' is inf: input should be a finite number.",
        "unknown key 'steps.1.shar'. Did you mean 'share'?",
        "unknown key 'zzz'. Use one of: years, steps.",
    ]

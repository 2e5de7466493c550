"""Loop files as people save and type them."""

import codecs

import pytest

from hil.config.loop_file import load_loop
from hil.config.toml_file import MAX_BYTES
from hil.errors import InputError
from hil.workflows import shipped_loop_files
from hil.workflows.inputs import open_loop

TANK = shipped_loop_files()["tank"]
TEXT = TANK.read_text("utf-8")


def loaded(folder, data):
    path = folder / "loop.toml"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return load_loop(path)


@pytest.mark.parametrize("rig", shipped_loop_files())
def test_each_shipped_file_opens_and_names_its_rig(rig):
    emulator = open_loop(shipped_loop_files()[rig]).emulator
    assert emulator.get("rig") == (None if "plant" in emulator else rig.partition("-")[0])


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_every_unicode_form_gives_the_same_loop(tmp_path, mark, encoding, line_end):
    text = TEXT.replace("LIC-101", "Füllstand 液位").replace("\n", line_end)
    expected = load_loop(TANK).model_copy(update={"name": "Füllstand 液位"})
    assert loaded(tmp_path, mark + text.encode(encoding)) == expected


def test_a_legacy_code_page_is_harmless_in_a_comment(tmp_path):
    assert loaded(tmp_path, ("# at 20 °C\n" + TEXT).encode("cp1252")) == load_loop(TANK)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Füllstand", "cp1252"), ("Бак", "cp1251"), ("表示", "cp932")]
)
def test_a_legacy_code_page_in_a_value_is_not_guessed(tmp_path, name, encoding):
    with pytest.raises(InputError, match=r"line 5.*save the file as UTF-8"):
        loaded(tmp_path, (f"# {name}\n" + TEXT.replace("LIC-101", name)).encode(encoding))


@pytest.mark.parametrize(
    ("right", "typed", "hint"),
    [
        ("sample_time = 0.5", "sample_time = 0,5", "decimal mark"),
        ("duration = 7200", "duration = 7200 s", "without a unit"),
        ('form = "ideal"', "form = ideal", "in quotes"),
        ('form = "ideal"', "form = \u201cideal\u201d", "straight quotes"),
        ("step = 10", "step =\u00a010", "no-break space"),
        ("pv = [20, 80]", "pv = [\u221220, 80]", "minus sign"),
        ("scale = 0.01, volatile = true", "scale = 0.01, volatile = True", "small letters"),
    ],
)
def test_a_slip_of_syntax_shows_its_key_and_its_cause(tmp_path, right, typed, hint):
    with pytest.raises(InputError, match=rf"at line \d+.*{typed.split()[0]} =.*{hint}"):
        loaded(tmp_path, TEXT.replace(right, typed))


def test_the_size_limit_is_exact(tmp_path):
    assert loaded(tmp_path, TEXT.ljust(MAX_BYTES, "#")) == load_loop(TANK)
    with pytest.raises(InputError, match="larger than the limit of 256 kB"):
        loaded(tmp_path, TEXT.ljust(MAX_BYTES + 1, "#"))


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 50_000 + "]" * 50_000,
        "a = " + "{a = " * 20_000 + "1" + "}" * 20_000,
        "a." * 2_000 + "a = 1",
        "[" + "\"a\" . 'b'." * 1_000 + "a]",
    ],
    ids=["lists", "tables", "dotted key", "quoted heading"],
)
def test_deep_nesting_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="nested too deeply"):
        loaded(tmp_path, text)


@pytest.mark.parametrize("data", [bytes(range(256)), b"\xff\xfe\x00", b"a = " + b"9" * 5000, b'a = """'])
def test_what_is_not_toml_is_refused(tmp_path, data):
    with pytest.raises(InputError, match="not valid TOML"):
        loaded(tmp_path, data)

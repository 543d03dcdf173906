"""Files that would swell in their parser are refused, and sound ones are not."""

import json
from pathlib import Path

import pytest

import models
from models.readers.tables.settings import parse_toml
from models.readers.tables.text import TextFile

PARTS = ".".join("a" * 30_000)
PLAN = Path(__file__).parents[2] / "stored" / "small-a.plan-1.json"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f'name = """\n"""\n{PARTS} = 1', "line 3: a key has more than 16 dotted parts"),
        (f"[{PARTS}]", "dotted parts"),
        (f"[[{PARTS}]]", "dotted parts"),
        (f"name = {{ {PARTS} = 1 }}", "dotted parts"),
        (" . ".join(["'='", '"#"'] * 15_000) + " = 1", "dotted parts"),
        ("name = " + "{ a = " * 200 + "1" + " }" * 200, "nested more than 16 deep"),
        ("name = " + "[" * 30_000, "nested more than 16 deep"),
        ("".join(f"key{k} = 1\n" for k in range(30_000)), "30,000 keys and sections"),
        ("".join(f"[part{k}]\n" for k in range(30_000)), "30,000 keys and sections"),
    ],
    ids=range(9),
)
def test_toml_that_would_swell_is_refused(tmp_path, text, words):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(models.BadInput, match=words):
        models.load_case(tmp_path)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_and_brackets_in_text_comments_and_numbers_do_not_count(quote):
    name = "../[{" * 40
    text = f"# {name} it's\nname = {quote}{name}{quote}\nkm = {[0.5] * 40}\n"
    assert parse_toml(TextFile("case.toml", text)) == {"name": name, "km": [0.5] * 40}


@pytest.mark.parametrize(
    "change",
    [f"{PARTS}=1", f"road.speed_kmh={{{PARTS}=1}}", "road.speed_kmh=" + "[" * 300 + "]" * 300],
    ids=range(3),
)
def test_such_a_key_or_value_on_the_command_line_gets_a_short_error(command, change):
    status, printed = command("describe", "corridor", "--set", change)
    assert status == 2
    assert len(printed) < 300


def test_a_plan_that_nests_deeply_is_refused(tmp_path):
    text = json.dumps(json.loads(PLAN.read_text()) | {"overrides": {"name": "DEEP"}})
    (tmp_path / "plan.json").write_text(text.replace('"DEEP"', "[" * 800 + "]" * 800))
    with pytest.raises(models.BadInput, match="nested more than 64 deep"):
        models.load_plan(tmp_path)

"""Changing grants in policies as people write them."""

import tomllib

import pytest

from fedglm_common.errors import OptionError
from fedglm_site.commands import grants
from fedglm_site.commands.grants import Holder
from fedglm_site.custody.acts import Act
from fedglm_site.custody.ledger import Ledger
from fedglm_site.service.config import load_config
from tests.console.visitors import custodian_of
from tests.patients import clinic, dealt, flat, refusal, run

BLOCKS = """\
format = 2  # strict
# Agreed by the committee.
[[allow]]  # first
analyst = "ana"  # cardiology
dataset = "study"
columns = [
    # the outcome
    "hiv",  # protocol 7
    "age",
]
[allow.cuts]
age = [50, 65]  # as published

# Bo's project
[[ allow ]]
analyst = "bo"
dataset = "study"
columns = ["sex"]

[[allow]]
analyst = "ana"
dataset = "study"
columns = ["age", "cd4"]  # amendment 2

# Stricter than usual.
[rules]
min_count = 5
"""
INLINE = """\
# Agreed by the committee.
allow = [
    {analyst = "ana", dataset = "study", columns = ["hiv", "age", "cd4"]},
    {analyst = "bo", dataset = "study", columns = ["sex"]},  # Bo's project
]
rules.min_count = 5  # Stricter than usual.
"""
LAYOUTS = {
    "blocks": BLOCKS.encode(),
    "inline": INLINE.encode(),
    "Notepad": BLOCKS.replace("\n", "\r\n").rstrip().encode("utf-8-sig"),
    "UTF-16": BLOCKS.encode("utf-16"),
}
ANA = Holder("ana", "study")


@pytest.fixture
def config(federation):
    federation.prepare(dealt(clinic()), {})
    Ledger(federation.folder / "north-state").close()
    return load_config(federation.folder / "north.toml")


def change(config, holder, columns):
    preview = grants.preview(config, holder, columns)
    grants.apply(config, holder, columns, preview.seal, Act("ines", "Amendment 3"))
    return preview


def columns_of(table, analyst):
    return {column for grant in table["allow"] if grant["analyst"] == analyst for column in grant["columns"]}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("analyst", "columns"), [("ana", ["hiv", "bmi"]), ("ana", []), ("ana", ["*"]), ('C. "Cy" Ødegård', ["age"])]
)
def test_the_grant_changes_and_all_else_stays(config, layout, analyst, columns):
    config.policy.write_bytes(LAYOUTS[layout])
    change(config, Holder(analyst, "study"), columns)
    text = config.policy.read_bytes().decode()
    table = tomllib.loads(text)
    assert columns_of(table, analyst) == set(columns)
    assert (analyst in [grant["analyst"] for grant in table["allow"]]) == bool(columns)
    assert columns_of(table, "bo") == {"sex"}
    assert table["rules"] == {"min_count": 5}
    original = INLINE if layout == "inline" else BLOCKS
    comments = [line.partition("# ")[2] for line in original.splitlines() if "# " in line]
    if columns == ["*"]:
        comments = [each for each in comments if each != "protocol 7"]  # it goes with the column that it is about
    assert [each for each in comments if each not in text] == []
    assert layout == "inline" or "\n\n# Stricter than usual.\n[rules]\n" in text.replace("\r", "")
    assert text.count("\r\n") == (text.count("\n") if layout == "Notepad" else 0)


def test_a_new_grant_does_not_part_a_heading_from_its_comment(config):
    before = config.policy.read_text()
    change(config, ANA, ["age"])
    added = '[[allow]]\nanalyst = "ana"\ndataset = "study"\ncolumns = ["age"]\n\n'
    assert config.policy.read_text() == before.replace("# Under the masked ring", f"{added}# Under the masked ring")


def test_the_last_grant_can_go_and_come_back(config):
    holder = Holder("analyst", "study")
    assert change(config, holder, []).changes == ["analyst analyst on data set study loses the whole grant"]
    assert "allow" not in tomllib.loads(config.policy.read_text())
    change(config, holder, ["age"])
    assert columns_of(tomllib.loads(config.policy.read_text()), "analyst") == {"age"}


def test_a_preview_says_what_still_holds_and_changes_nothing(config):
    text = BLOCKS + '[[allow]]\nanalyst = "*"\ndataset = "*"\ncolumns = ["cd4"]\n'
    config.policy.write_text(text)
    preview = grants.preview(config, ANA, ["hiv", "age", "bmi"])
    assert preview.changes == [f"{ANA} is granted bmi", f"{ANA} loses the grant of cd4"]
    assert preview.cautions == ["The grant to any analyst on any data set still gives `cd4`."]
    assert config.policy.read_text() == text


def test_an_edit_since_the_preview_is_neither_lost_nor_put_to_another_name(config, federation):
    config.policy.write_text(BLOCKS)
    change(config, ANA, ["hiv"])
    seal = grants.preview(config, ANA, ["age"]).seal
    config.policy.write_text(config.policy.read_text().replace("min_count = 5", "min_count = 1"))
    with pytest.raises(OptionError, match="changed since the preview"):
        grants.apply(config, ANA, ["age"], seal, Act("ines"))
    change(config, ANA, ["age"])
    logged = flat(federation.custodian("north", "audit"))
    assert "the policy changed: rules.min_count: from 5 to 1" in logged
    assert f"ines changed the policy: {ANA} is granted age; {ANA} loses the grant of hiv Reason: Amendment 3" in logged


@pytest.mark.parametrize(
    ("holder", "column", "reason"),
    [
        (ANA, "agee", "no column `agee`"),
        (Holder("ana", "other"), "age", "no data set `other`"),
        (Holder("a\nb", "study"), "age", "cannot name"),
    ],
)
def test_slips_are_refused(config, holder, column, reason):
    with pytest.raises(OptionError, match=reason):
        grants.preview(config, holder, [column])


@pytest.mark.long
def test_a_grant_in_the_console_holds_for_the_next_job(federation):
    odd = "dose\u202e <mg>"
    federation.start(dealt(clinic().rename(columns={"height": odd})), {})
    ines = custodian_of(federation, federation.folder / "north.toml")
    path = "/access/grant?analyst=analyst&dataset=study"
    assert r"dose\u202e <mg>" in ines.get(path).text
    preview = ines.send(path, step="preview", column=["hiv", "age", r"dose\u202e <mg>"])
    assert "had every column, and now has only hiv, age, dose" in preview.text
    assert run(federation, "hiv ~ sex").n == 300
    assert "Give a reason" in ines.send(path, preview, step="save", reason=" ").text
    assert "The grant is changed" in ines.send(path, preview, step="save", reason="Only what is needed").text
    assert columns_of(tomllib.loads((federation.folder / "north-policy.toml").read_text()), "analyst") == {
        "hiv",
        "age",
        odd,
    }
    assert "You may use no column `sex`" in refusal(federation, "hiv ~ sex")
    assert run(federation, "hiv ~ age").n == 300
    logged = flat(federation.custodian("north", "audit"))
    assert (logged.count("ines (console) changed the policy"), logged.count("the policy changed")) == (1, 0)
    preview = ines.send(path, step="withdraw", column="hiv")
    assert "Nobody may use any column" in ines.send(path, preview, step="save", reason="The study is over").text
    assert "may not use a data set" in refusal(federation, "hiv ~ age")

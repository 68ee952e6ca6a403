"""Each option is declared once. Its keyword, its flag and its help follow from that."""

import inspect
import re
import subprocess
import sys
from importlib import import_module

import pytest
import typer

import fedglm
from fedglm._cli import app
from fedglm._models.base import ModelUnit
from fedglm._options.declared import OPTIONS
from fedglm._options.topics import COMMANDS
from fedglm_common.glm.adjustments import METHODS
from fedglm_common.glm.families import FAMILIES, FITTED
from fedglm_common.glm.links import LINKS
from fedglm_site.models.base import SiteModel
from tests.support import command


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_is_a_keyword_of_the_same_name(name):
    named = typer.main.get_command(app).commands[name]
    flags = {each.name for each in (named.commands["run"] if name == "study" else named).params}
    keywords = set(inspect.signature(getattr(fedglm, name)).parameters)
    assert flags - {"ratios", "formulas", "formula"} == keywords - {"formula"}


@pytest.mark.parametrize(("option", "choices"), [("family", FITTED), ("link", LINKS), ("method", METHODS)])
def test_help_names_every_choice(option, choices):
    assert set(choices) <= set(re.findall(r"\w+", OPTIONS[option].help))


@pytest.mark.parametrize("kind", sorted({family.kind for family in FAMILIES.values()}))
def test_each_kind_of_model_has_a_unit_at_each_end(kind):
    assert isinstance(import_module(f"fedglm._models.{kind}").UNIT, ModelUnit)
    assert isinstance(import_module(f"fedglm_site.models.{kind}").UNIT, SiteModel)


def test_the_command_line_starts_without_numpy():
    program = "import sys, fedglm._cli; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@pytest.mark.long
def test_a_type_checker_reads_the_keywords(tmp_path):
    lines = [
        "import fedglm",
        "rows: int = fedglm.fit('y ~ x', ['a.csv'], family='binomial', max_iterations=5).n",
        "fedglm.fit('y ~ x', ['a.csv'], max_iteration=5)",
        "fedglm.drop1('y ~ x', ['a.csv'], tolerance='small')",
        "state: str = fedglm.fit('y ~ x', family='binomial', detach=True).state",
    ]
    (tmp_path / "program.py").write_text("\n".join(lines))
    done = command("mypy", "--follow-imports=silent", "--cache-dir", tmp_path, "program.py", cwd=tmp_path)
    assert set(re.findall(r"program.py:(\d): error.*\[(.*)\]", done.stdout)) == {
        ("3", "call-overload"),
        ("4", "call-overload"),
    }

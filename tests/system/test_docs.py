"""The examples in the README and the docs, run as they are written."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from tests.federation import free_address
from tests.support import BIN, ROOT

ENVIRONMENT = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
SITES = ("north", "south", "west")


def blocks(page):
    return re.findall(r"```(sh|python|toml)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "examples", tmp_path / "work")


def run(code, folder, language="sh"):
    interpreter = ["bash", "-e"] if language == "sh" else [sys.executable]
    done = subprocess.run([*interpreter, "-c", code], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == (3 if "--method ml" in code else 0), done.stderr
    return done.stdout


@contextmanager
def serve(code, folder):
    arguments = ["bash", "-c", f"exec {code}"]
    with subprocess.Popen(arguments, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline().startswith("ready")
            yield
        finally:
            process.terminate()


@pytest.mark.parametrize("page", ["README.md", "docs/choosing-a-method.md"])
def test_the_examples_run(page, folder):
    with ExitStack() as stack:
        for language, code in blocks(page):
            if code.startswith("fedglm sandbox"):
                stack.enter_context(serve(code, folder))
            elif not code.startswith("make"):
                assert "arm[T.high]" in run(code, folder, language)


def as_site(text, site):
    return re.sub(f"north|{site}", lambda name: site if name[0] == "north" else "north", text)


def test_the_federation_guide_brings_up_a_federation(folder):
    """What the guide shows for the site north is done for each site. Only the addresses are changed."""
    addresses = {site: free_address() for site in SITES}
    *setup, analysis = blocks("docs/federation.md")
    with ExitStack() as stack:
        for language, code in setup:
            for piece in [code] if language == "toml" else code.splitlines():
                for site in SITES if "north" in piece else SITES[:1]:
                    text = as_site(piece, site).replace("0.0.0.0:7443", addresses[site])
                    if language == "toml":
                        (folder / f"{site}.toml").write_text(text)
                        shutil.copy(folder / "ca/ca.crt", folder)
                    elif "serve" in text:
                        stack.enter_context(serve(text, folder))
                    else:
                        run(text, folder)
        printed = run(re.sub(r"(\w+)\.example\.org:7443", lambda host: addresses[host[1]], analysis[1]), folder)
    assert "Rows:    410" in printed
    assert {key.stat().st_mode & 0o777 for key in folder.rglob("*.key")} == {0o600}


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
            if anchor:
                assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower(), (page, anchor)

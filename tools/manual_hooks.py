"""MkDocs hooks: the files of the checkout that pages link to are put in the site.

Pages link by their paths in the checkout, so that they can also be read there. The site has one folder less.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = (
    "CONTRIBUTING.md",
    "SECURITY.md",
    "deploy/Dockerfile",
    "deploy/compose.yaml",
    "deploy/fedglm-console.service",
    "deploy/fedglm-hub.service",
    "deploy/fedglm-site.service",
)


def on_files(files, config):
    for path in OUTSIDE:
        files.append(File.generated(config, path, content=(ROOT / path).read_text()))
    return files


def on_page_markdown(markdown, page, **_):
    own = page.file.src_uri
    in_checkout = own if own in OUTSIDE else f"docs/{own}"

    def in_site(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(in_checkout), link[1]))
        return posixpath.relpath(target.removeprefix("docs/"), posixpath.dirname(own) or ".")

    markdown = re.sub(r"(?<=\]\()([\w./-]+)(?=[)#])", in_site, markdown)
    # In a table, a git host wants a bar in code escaped, and MkDocs would show the backslash.
    return re.sub(r"(?m)^\|.*", lambda row: re.sub(r"`[^`]*`", _without_escapes, row[0]), markdown)


def _without_escapes(code):
    return code[0].replace(r"\|", "|")

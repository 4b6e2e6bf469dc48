"""MkDocs hooks that add the site's pages from outside docs/: the README, and the docstrings' reference."""

import ast
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
LINKED_FROM_README = ("LICENSE", "CITATION.cff")


def reference():
    stub = ast.parse((ROOT / "obspy_tweek/__init__.pyi").read_text(encoding="utf-8"))
    names = [name.name for line in stub.body if isinstance(line, ast.ImportFrom) for name in line.names]
    lines = ["# Reference", "Every name is in `obspy_tweek` itself. [Python](api.md) sorts them by task."]
    for heading, has_case in (("Functions", str.islower), ("Classes and types", str.isupper)):
        lines += [
            f"## {heading}",
            *(f"::: obspy_tweek.{name}" for name in sorted(names) if has_case(name[0])),
        ]
    return "\n\n".join(lines)


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    files.append(File.generated(config, "reference.md", content=reference()))
    for name in LINKED_FROM_README:
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../README.md", "](index.md")

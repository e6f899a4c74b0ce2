"""Hooks for MkDocs. They add the README and the examples, and show notebooks as pages."""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

PROJECT = Path(__file__).parents[1]
SOURCE = re.compile(r"(managed_lanes_\w+|agents|baselines|examples|tests)/[\w/.-]+\.(py|toml|json)")
LINK = re.compile(r'(\]\(|src=")(?!\w+:)([^)"#\s]+)')


def on_files(files, config):
    def add(place, **source):
        files.append(File.generated(config, place, **source))

    pages = [PROJECT / "README.md", *PROJECT.glob("docs/**/*.md")]
    linked = {
        target
        for page in pages
        for _, link in LINK.findall(page.read_text(encoding="utf-8"))
        if SOURCE.fullmatch(target := _in_project(link, page.relative_to(PROJECT).as_posix()))
    }
    for place in ["README.md", "LICENSE", *sorted(linked)]:
        if (PROJECT / place).is_file():  # MkDocs reports a link to one that is missing
            add(_in_site(place), abs_src_path=str(PROJECT / place))
    for path in PROJECT.glob("docs/tutorials/*.ipynb"):
        add(f"tutorials/{path.stem}.md", content=notebook_as_markdown(path))
    return files


def on_page_markdown(markdown, page, **_):
    """Links are written to work in the repository, so point them at their places in the site."""
    here = page.file.src_uri
    source = "README.md" if here == "index.md" else f"docs/{here}"

    def moved(link):
        target = _in_site(_in_project(link[2], source))
        return link[1] + posixpath.relpath(target, posixpath.dirname(here) or ".")

    parts = re.split(r"(?ms)(^```.*?^```)", markdown)  # every second part is code
    parts[::2] = [LINK.sub(moved, text) for text in parts[::2]]
    return "".join(parts)


def notebook_as_markdown(path):
    """The cells with their stored outputs. The site does not run them."""
    parts = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", ()):
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                png = "".join("".join(data["image/png"]).split())
                parts.append(
                    f'<img alt="The figure that the code draws" src="data:image/png;base64,{png}">'
                )
            else:
                parts.append(f"```{{.text .output}}\n{''.join(data['text/plain']).rstrip()}\n```")
    download = f'<a href="{path.name}" download>Download this tutorial as a notebook.</a>'
    return "\n\n".join([parts[0], download, *parts[1:]])


def _in_project(link, page):
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def _in_site(path):
    if path == "README.md":
        return "index.md"
    return re.sub(r"\.ipynb$", ".md", path.removeprefix("docs/"))

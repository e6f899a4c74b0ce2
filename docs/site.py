"""A hook for MkDocs: the README is the site's first page, and the examples come along."""

from pathlib import Path

from mkdocs.structure.files import File

PROJECT = Path(__file__).parents[1]


def on_files(files, config):
    sources = [PROJECT / "LICENSE", *PROJECT.glob("examples/**/*.py")]
    places = {path.relative_to(PROJECT).as_posix(): path for path in sources}
    for place, path in {"index.md": PROJECT / "README.md", **places}.items():
        files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    """Links are written to work in the repository, where the pages lie one folder down."""
    for there, here in {"](../": "](", "](docs/": "](", 'src="docs/': 'src="'}.items():
        markdown = markdown.replace(there, here)
    return markdown.replace("](README.md", "](index.md")

"""MkDocs hooks that make a site of pages which are written for GitHub.

README.md is the front page, and its table of the manual is the navigation. A page that the table
lacks fails the strict build, as does each warning here.
"""

import logging
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks")


def on_config(config: MkDocsConfig) -> None:
    config.nav = [{"Home": "index.md"}, *_navigation(_readme(config))]
    config.mdx_configs.setdefault("toc", {})["slugify"] = _github_anchor


def on_files(files: Files, config: MkDocsConfig) -> None:
    files.append(File.generated(config, "index.md", content=_readme(config)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In a table GitHub needs a backslash before a | in code, and MkDocs would show it."""

    def unescaped(row: re.Match[str]) -> str:
        return re.sub("`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])

    return re.sub(r"^\|.*", unescaped, markdown, flags=re.MULTILINE)


def on_page_content(html: str, page: Page, files: Files, **_: Any) -> None:
    """Warn of what MkDocs lets pass."""
    name = page.file.src_uri
    for source in re.findall(r'<img [^>]*?src="([^"]*)"', html):
        if not files.get_file_from_path(str(Path(name).parent / source)):
            log.warning(f"{name} shows the picture {source}, which is not in docs/")
    for paragraph in re.findall("<p>(.*?)</p>", html, re.DOTALL):
        if line := re.search(r"^(\| |```|- |1\. ).*", paragraph, re.MULTILINE):
            log.warning(f"{name} needs a blank line before its table, code or list: {line[0]}")


def _readme(config: MkDocsConfig) -> str:
    """With its links as seen from docs/."""
    text = Path(config.config_file_path).with_name("README.md").read_text(encoding="utf-8")
    return re.sub(r'(\]\(|src=")docs/', r"\1", text)


def _navigation(readme: str) -> list[dict[str, Any]]:
    """In the table, a row in bold opens a menu, and each row with a link is a page of that."""
    menus: list[dict[str, Any]] = []
    pages = menus
    for row in readme.partition("\n## Manual\n")[2].splitlines():
        if menu := re.match(r"\| \*\*(.+?)\*\*", row):
            pages = []
            menus.append({menu[1]: pages})
        elif link := re.match(r"\| \[(.+?)\]\((.+?)\)", row):
            pages.append({link[1]: link[2]})
    return menus


def _github_anchor(heading: str, separator: str) -> str:
    """MkDocs's own rule drops letters such as δ. With this one, a link works in both places."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", separator)

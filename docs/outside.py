"""A MkDocs hook that makes pages of the files outside docs/, and points links at them."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
PAGES = {
    "index.md": "README.md",
    "changelog.md": "CHANGELOG.md",
    "contributing.md": "CONTRIBUTING.md",
    "licence.md": "LICENSE",
    "data.md": "qrbench/data/bundled/README.md",
    "diamonds-licence.txt": "qrbench/data/bundled/LICENSE-diamonds",
}


def on_files(files: Any, config: Any) -> Any:
    for page, source in PAGES.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    folder = os.path.dirname(PAGES.get(page.file.src_uri, "docs/"))
    pages = {source: name for name, source in PAGES.items()}

    def relinked(link: re.Match[str]) -> str:
        target = Path(os.path.normpath(os.path.join(folder, link[1]))).as_posix()
        return "](" + pages.get(target, target.removeprefix("docs/"))

    return re.sub(r"\]\((?!http)([^)#]+)", relinked, markdown)

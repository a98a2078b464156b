"""A Sphinx extension for the markup that must also read well in JupyterLab.

JupyterLab knows one notebook at a time, so chapters cite works and point into each
other with plain links, and keep a solution's code in a cell of its own. The site
also offers the code behind each verdict, and anchors the paper's redrawn figures.
"""

import json
from pathlib import Path
from typing import Any

from docutils import nodes
from myst_nb.sphinx_ import HideCodeCellNode
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.logging import getLogger
from sphinx.util.nodes import make_refnode

from tools.downloads import offer_archive, write_downloads

LOG = getLogger(__name__)


class ResolveAnchors(SphinxPostTransform):
    """Let `page#name` reach any label or cited work; MyST allows only headings."""

    default_priority = 8  # just before MyST's resolver

    def run(self, **_: Any) -> None:
        for link in list(self.document.findall(pending_xref)):
            page, name = link["reftarget"], link.get("reftargetid")
            if name and page in self.env.all_docs and (anchor := self.find(page, name)):
                builder, text = self.app.builder, link.children
                link.replace_self(
                    make_refnode(builder, self.env.docname, page, anchor, text)
                )

    def find(self, page: str, name: str) -> str | None:
        for work in self.env.domaindata["cite"]["citations"]:
            if (work.bibliography_key.docname, work.key) == (page, name):
                return work.citation_id
        elements = self.env.get_doctree(page).findall(nodes.Element)
        ids = {anchor for element in elements for anchor in element["ids"]}
        return next((each for each in (name, f"equation-{name}") if each in ids), None)


def fold_solution_code(app: Sphinx, doctree: nodes.document) -> None:
    """Move each cell tagged `solution` into the solution before it."""
    for cell in list(doctree.findall(nodes.container)):
        if "tag_solution" not in cell["classes"]:
            continue
        before = cell.previous_sibling()
        if getattr(before, "tagname", None) != "solution_node":
            LOG.warning("a cell tagged solution must follow a solution", location=cell)
            continue
        cell.parent.remove(cell)
        before.children[-1].append(cell)


def link_verdicts(app: Sphinx, doctree: nodes.document) -> None:
    """Give each verdict the code of its check, and the figure that it names."""
    path = Path(app.env.doc2path(app.env.docname))
    if path.suffix != ".ipynb":
        return
    stored = json.loads(path.read_text(encoding="utf-8"))["cells"]
    figure = None  # the last one so far
    for cell in list(doctree.findall(nodes.container)):
        if cell.get("nb_element") != "cell_code":
            continue
        for html in cell.findall(nodes.raw):
            if html.astext().startswith('<div class="book-figure"'):
                figure = html
        source = stored[cell["cell_index"]]
        metadata = (output.get("metadata", {}) for output in source["outputs"])
        verdicts = [each["verdict"] for each in metadata if "verdict" in each]
        if verdicts:
            _offer_check(cell, "".join(source["source"]))
        for key in (verdict["key"] for verdict in verdicts if verdict["figure"]):
            if figure is None:
                LOG.warning(f"no figure comes before the verdict {key}", location=cell)
            else:
                anchored = figure.astext().replace(
                    ">", f'><div id="figure-{key}"></div>', 1
                )
                figure[:] = [nodes.Text(anchored)]


def _offer_check(cell: nodes.container, code: str) -> None:
    """Fold the code under the cell's output, unless the page shows it already."""
    prompts = {"prompt_show": "Show the check", "prompt_hide": "Hide the check"}
    if "tag_hide-input" in cell["classes"]:
        cell.attributes.update(prompts)
    elif "tag_remove-input" in cell["classes"]:
        block = nodes.literal_block(code, code, language="ipython3")
        box = nodes.container("", block, classes=["cell_input"])
        cell.append(
            HideCodeCellNode("", box, classes=["above-input", "check"], **prompts)
        )


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_post_transform(ResolveAnchors)
    app.connect("doctree-read", fold_solution_code)
    app.connect("doctree-read", link_verdicts)
    app.connect("html-page-context", offer_archive, priority=502)  # after the theme
    app.connect("build-finished", write_downloads)
    return {"parallel_read_safe": True}

"""Sphinx's settings. The pages are written to be read in the repository, so this adds what only
the site needs: its navigation, the docstrings and typeset formulas."""

import inspect
import re
from pkgutil import resolve_name

from docutils import nodes
from latex2mathml.converter import convert

import hydro

project = "hydrolimit"
release = hydro.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False

PUBLIC_NAME = re.compile(r"`((?:hydro|ode_lattice|ca_reference|analysis)\.\w+)`")
INDEX = re.compile(r"((?<![A-Za-z]{2})_(?:\{[^{}]+\}|(?:eq|[^\W_])\b)|\^(?:\([^()]+\)|\w\b))")


def with_navigation(readme):
    """Each table of pages in the README becomes a part of the sidebar."""
    tables = re.findall(r"^\| ([\w ]+) \| \|\n((?:\|.*\n)+)", readme, re.MULTILINE)
    parts = {"Start": ["docs/tutorial.md"]}
    parts |= {title: re.findall(r"\((docs/\S+\.md)\)", rows) for title, rows in tables}
    parts["Project"] = ["CONTRIBUTING.md"]
    for title, pages in parts.items():
        readme += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {title}", *pages, "```\n"])
    return readme


def with_docstrings(page):
    """Link each public name to its docstring, and put those at the end of the name's section."""
    introduction, *sections = re.split(r"^(?=## )", page, flags=re.MULTILINE)
    parts = [introduction]
    for section in sections:
        parts.append(PUBLIC_NAME.sub(r"{py:obj}`\1`", section))
        for name in dict.fromkeys(PUBLIC_NAME.findall(section)):
            is_class = inspect.isclass(resolve_name(name))
            entry = f"autoclass:: {name}\n   :members:" if is_class else f"autofunction:: {name}"
            parts.append(f"```{{eval-rst}}\n.. {entry}\n```\n")
    return "\n".join(parts)


def complete(app, name, source):
    if name == root_doc:
        source[0] = with_navigation(source[0])
    elif name == "docs/reference/api":
        source[0] = with_docstrings(source[0])


def escape_bars(app, kind, name, value, options, lines):
    """In our docstrings |C| is an absolute value, and not a substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def set_indices(app, page):
    """Lower the i of η_i and raise the l of C^l, in all text but code."""
    for text in list(page.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph | nodes.emphasis | nodes.strong):
            parts = []
            for k, part in enumerate(INDEX.split(text)):
                kind = nodes.subscript if part.startswith("_") else nodes.superscript
                parts.append(kind(text=part[1:].strip("(){}")) if k % 2 else nodes.Text(part))
            text.parent.replace(text, parts)


def write_mathml(writer, formula):
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    display = "block" if isinstance(formula, nodes.math_block) else "inline"
    mathml = convert(formula.astext(), display=display)
    writer.body.append(mathml.replace("<math", '<math style="padding: 0.6em 0"', 1))
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", complete)
    app.connect("doctree-read", set_indices)
    app.connect("autodoc-process-docstring", escape_bars)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))

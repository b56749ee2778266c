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

#: A public name between backticks, such as `hydro.solve`.
PUBLIC_NAME = re.compile(r"`((?:hydro|ode_lattice|ca_reference|analysis)\.\w+)`")
#: A table of pages in the README: a header of a title and an empty cell, and then its rows.
PAGE_TABLE = re.compile(r"^\| (?P<title>[\w ]+) \| \|\n(?P<rows>(?:\|.*\n)+)", re.MULTILINE)
#: The target of a link to a page of the manual.
PAGE_LINK = re.compile(r"\((docs/\S+\.md)\)")
#: A subscript or a superscript, as the pages write them in plain text.
INDEX = re.compile(
    r"""(
        (?<![A-Za-z]{2}) _          # an underscore after a symbol, and not within a longer name,
        (?: \{[^{}]+\}              # before anything in braces,
          | (?:eq|[^\W_]) \b )      # or before "eq" or a single letter or digit
      | \^                          # or a caret,
        (?: \([^()]+\)              # before anything in parentheses,
          | \w \b )                 # or before a single character
    )""",
    re.VERBOSE,
)


def with_navigation(readme):
    """The README's text, with a part of the sidebar for each of its tables of pages."""
    pages_by_title = {"Start": ["docs/tutorial.md"]}
    for table in PAGE_TABLE.finditer(readme):
        pages_by_title[table["title"]] = PAGE_LINK.findall(table["rows"])
    pages_by_title["Project"] = ["CONTRIBUTING.md"]
    for title, pages in pages_by_title.items():
        readme += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {title}", *pages, "```\n"])
    return readme


def docstring_directive(name):
    """The Markdown that makes Sphinx insert the docstring of this class or function."""
    if inspect.isclass(resolve_name(name)):
        directive = f"autoclass:: {name}\n   :members:"
    else:
        directive = f"autofunction:: {name}"
    return f"```{{eval-rst}}\n.. {directive}\n```\n"


def with_docstrings(page):
    """Link each public name to its docstring, and put those at the end of the name's section."""
    introduction, *sections = re.split(r"^(?=## )", page, flags=re.MULTILINE)
    parts = [introduction]
    for section in sections:
        parts.append(PUBLIC_NAME.sub(r"{py:obj}`\1`", section))
        names_once_each = dict.fromkeys(PUBLIC_NAME.findall(section))
        parts.extend(docstring_directive(name) for name in names_once_each)
    return "\n".join(parts)


def complete_page(app, name, source):
    """Add to a page as Sphinx reads it. `source` is a list that holds the page's text."""
    if name == root_doc:
        source[0] = with_navigation(source[0])
    elif name == "docs/reference/api":
        source[0] = with_docstrings(source[0])


def escape_bars(app, kind, name, value, options, lines):
    """In our docstrings |C| is an absolute value, and not a substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def index_node(index):
    """The subscript or superscript for a match of INDEX, without its sign and its brackets."""
    node_class = nodes.subscript if index.startswith("_") else nodes.superscript
    return node_class(text=index[1:].strip("(){}"))


def set_indices(app, page):
    """Lower the i of η_i and raise the l of C^l, in all text but code."""
    for text in list(page.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph | nodes.emphasis | nodes.strong):
            parts = []
            # The pieces alternate between plain text and an index, and begin with text.
            for number, piece in enumerate(INDEX.split(text)):
                is_index = number % 2 == 1
                parts.append(index_node(piece) if is_index else nodes.Text(piece))
            text.parent.replace(text, parts)


def write_mathml(writer, formula):
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    display = "block" if isinstance(formula, nodes.math_block) else "inline"
    mathml = convert(formula.astext(), display=display)
    writer.body.append(mathml.replace("<math", '<math style="padding: 0.6em 0"', 1))
    raise nodes.SkipNode  # the formula's own text is not written


def setup(app):
    """Sphinx calls this, to learn when to call the functions above."""
    app.connect("source-read", complete_page)
    app.connect("doctree-read", set_indices)
    app.connect("autodoc-process-docstring", escape_bars)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))

"""Sphinx's settings for the manual. Build it with ``sphinx-build -q -W docs site``.

The pages are Markdown that is written for a code host, with links by relative path. Sphinx warns of
a link or an anchor that leads nowhere, and ``-W`` makes that a failure. A link to a source file
becomes a link to the site's own copy of that file.
"""

import inspect
import re
from pathlib import Path

project = html_title = "actorq"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme = "furo"
html_copy_source = False
highlight_language = "python"
smartquotes = False  # or --seed in a command's help gets a dash
myst_heading_anchors = 6

default_role = "py:obj"  # `Scenario` in a docstring is a link
add_module_names = False
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 88
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what an argument may be
autodoc_default_options = {
    "members": True,
    "inherited-members": "object, tuple, int, str, Enum, BaseException",
}
napoleon_numpy_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows "succ, pred: ..."

DOCS = Path(__file__).parent
README = DOCS.parent / "README.md"


def navigation():
    """Each group of the README's table of pages, which opens with a bold row, and its pages."""
    _, *parts = re.split(r"^\| \*\*(.+)\*\* \|", README.read_text("utf-8"), flags=re.MULTILINE)
    for caption, rows in zip(parts[::2], parts[1::2], strict=True):
        yield caption, re.findall(r"^\| \[.+?\]\(docs/(.+?)\.md\)", rows, re.MULTILINE)


def add_navigation(app, page, source):
    """The front page lists the others. Sphinx warns of any page that is left out."""
    if page == "index":
        for caption, names in navigation():
            pages = "\n".join(names)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"
    elif page == "reference":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\nreference/*\n```\n"


def point_readme_at_site(app, page, source):
    """The README is the front page, so its links start from docs/, and links to it lead there."""
    if page == "index":
        app.env.note_dependency(README)
        source[0] = README.read_text("utf-8")
        source[0] = re.sub(r"\]\((?!#|\w+:)", "](../", source[0]).replace("](../docs/", "](")
    source[0] = source[0].replace("](../README.md", "](index.md")


def skip_members(app, what, name, member, skip, options):
    """A named tuple's fields are under Attributes already, and what is internal is not public."""
    return True if (member.__doc__ or "").startswith(("Alias for field", "Internal:")) else None


def shorten_defaults(app, what, name, member, options, signature, returns):
    """A default such as a whole `Faults` is shown as ``...``, and its docstring says what it is."""
    if what == "method" or signature in (None, "", "()"):
        return None
    written = inspect.signature(member)
    shown = [
        each.replace(annotation=each.empty, default=each.default if is_plain(each) else ...)
        for each in written.parameters.values()
    ]
    return str(inspect.Signature(shown)).replace("Ellipsis", "..."), None


def is_plain(parameter):
    default = parameter.default
    return default in (parameter.empty, None, ()) or isinstance(default, str | int | float)


def link_class_of_any_module(app, env, node, text):
    """Sphinx looks for `Result` only in the module whose docstring names it."""
    if node["refdomain"] == "py" and node["reftarget"][:1].isupper():
        python = env.get_domain("py")
        if found := python.resolve_any_xref(
            env, node["refdoc"], app.builder, node["reftarget"], node, text
        ):
            return found[0][1]
    return None


def setup(app):
    app.connect("source-read", point_readme_at_site)
    app.connect("source-read", add_navigation)
    app.connect("autodoc-skip-member", skip_members)
    app.connect("autodoc-process-signature", shorten_defaults)
    app.connect("missing-reference", link_class_of_any_module)

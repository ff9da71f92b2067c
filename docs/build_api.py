"""Build the Python reference from the docstrings, with pdoc: `python docs/build_api.py [FOLDER]`.

It fails if a public class or function has no docstring, or if pdoc cannot resolve a name or a type.
"""

import inspect
import pkgutil
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from numpy.typing import ArrayLike
from pdoc import doc, render

import sparsebeam
from sparsebeam import dsp

# Docstrings give an argument as "name: meaning" or "name, other: meaning", at the start of a line.
_NAMES = r"((?:[a-z_]\w*, )*[a-z_]\w*): "
# Python spells these aliases out in full, over several lines.
_ALIASES = {inspect.formatannotation(ArrayLike).removeprefix("Union[")[:-1]: "ArrayLike"} | {
    inspect.formatannotation(getattr(dsp, name)): name
    for name in ("Floats", "Complexes", "Integers", "Booleans")
}


def with_argument_lists(docstring: str) -> str:
    """Markdown would run the lines of arguments into one paragraph, so each becomes an item of a list."""
    one_a_line = re.sub(rf"(?<=\.) (?={_NAMES})", "\n", docstring)
    items = re.sub(rf"^{_NAMES}", r"- **\1**: ", one_a_line, flags=re.MULTILINE)
    return re.sub(r"^(?![- \n])(.+\n)(?=- \*\*)", r"\1\n", items, flags=re.MULTILINE)


def with_short_types(spelt_out: str) -> str:
    """The text of a type, with the aliases of array types by their names."""
    for expansion, name in _ALIASES.items():
        spelt_out = spelt_out.replace(expansion, name)
    return spelt_out.replace("Union[ArrayLike]", "ArrayLike")


def public_packages() -> Iterator[doc.Module]:
    """The top package, and every package below it that has an `__all__`."""
    for name in sparsebeam.__all__:  # they load lazily, and pdoc sees only what has been loaded
        setattr(sparsebeam, name, getattr(sparsebeam, name))
    yield doc.Module(sparsebeam)
    yield from _below(sparsebeam.__name__, ("dsp", "hal", "controllers", "calibration", "solve"))


def _below(parent: str, children: tuple[str, ...]) -> Iterator[doc.Module]:
    for child in children:
        page = doc.Module.from_name(f"{parent}.{child}")
        if hasattr(page.obj, "__all__"):
            yield page
        packages = tuple(
            found.name for found in pkgutil.iter_modules(getattr(page.obj, "__path__", [])) if found.ispkg
        )
        yield from _below(page.fullname, packages)


def undocumented(page: doc.Module) -> Iterator[str]:
    """The page's classes and functions that say nothing of themselves."""
    for name in page.obj.__all__:
        member = getattr(page.obj, name)
        is_ours = getattr(member, "__module__", "").startswith("sparsebeam")
        if not is_ours or not (inspect.isclass(member) or inspect.isfunction(member)):
            continue
        # A dataclass without a docstring is given its signature as one.
        if not member.__doc__ or member.__doc__.startswith(f"{member.__name__}("):
            yield f"{page.fullname}.{name}"


def build(folder: Path) -> None:
    """Write the pages, their index and its search into `folder`."""
    warnings.filterwarnings("error", module="pdoc")
    pages = {page.fullname: page for page in public_packages()}
    if missing := [name for page in pages.values() for name in undocumented(page)]:
        sys.exit(f"These public names need a docstring: {', '.join(missing)}")
    for page in pages.values():  # pdoc would take the function `bearings` for the module of that name
        page.submodules = [child for name, child in pages.items() if name.rpartition(".")[0] == page.fullname]

    render.configure(
        docformat="markdown", show_source=False, footer_text=f"sparsebeam {sparsebeam.__version__}"
    )
    to_html = render.env.filters["to_html"]
    render.env.filters["to_html"] = lambda markdown: to_html(with_argument_lists(markdown))
    # pdoc has no setting for the text of a type, and takes it from these two.
    spell = inspect.formatannotation
    inspect.formatannotation = doc.formatannotation = lambda *type_: with_short_types(spell(*type_))
    files = {
        f"{name.replace('.', '/')}.html": render.html_module(page, pages) for name, page in pages.items()
    }
    files["index.html"] = render.html_index(pages)
    files["search.js"] = render.search_index(pages)
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    print(f"The reference is at {folder / 'index.html'}")


if __name__ == "__main__":
    build(Path(sys.argv[1] if len(sys.argv) > 1 else "build/api"))

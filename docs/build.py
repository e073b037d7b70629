"""Rebuild the API page and the examples' pictures: python docs/build.py [PAGE ...]"""

import inspect
import re
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt

import skspatial

DOCS = Path(__file__).parent
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\s*!\[[^\]]*\]\((\S+?)\))?", re.DOTALL)


def run_examples(page, save=False):
    """Run a page's Python blocks in turn. An image after a block is its figure."""
    names, examples = {}, EXAMPLE.findall(page.read_text(encoding="utf-8"))
    for code, image in examples:
        exec(compile(code, str(page), "exec"), names)
        if image:
            assert plt.get_fignums(), f"{page.name} draws nothing for {image}"
            if save:
                plt.savefig(page.parent / image, dpi=80, bbox_inches="tight")
        plt.close("all")
    return len(examples)


def _signature(name, function):
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def _markdown(docstring):
    """Turn numpydoc sections into bold captions over lists, text or code."""
    opening, *sections = re.split(r"\n+([\w ]+)\n-{3,}\n", docstring)
    parts = [opening]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = f"```pycon\n{body}\n```"
        elif title != "References":
            items = [item.split("\n") for item in re.split(r"\n(?=\S)", body)]
            body = "\n".join(
                " ".join([f"- `{head}`", *map(str.strip, rest)])
                for head, *rest in items
            )
        parts.append(f"**{title}**\n\n{body}")
    return re.sub(r"(?<!`)``(?!`)", "`", "\n\n".join(parts))


def _entry(name, thing):
    parts = [
        f"## {name}",
        f"`{_signature(name, thing)}`",
        _markdown(inspect.getdoc(thing)),
    ]
    for method, function in inspect.getmembers(thing, inspect.isfunction):
        if not method.startswith(("_", "set_")) and "skspatial" in function.__module__:
            parts.append(f"### {name}.{method}\n\n`{_signature(method, function)}`")
            parts.append(_markdown(inspect.getdoc(function)))
    return "\n\n".join(parts)


def api_page():
    things = {
        prefix + name: getattr(module, name)
        for prefix, module in (("", skspatial), ("datasets.", skspatial.datasets))
        for name in module.__all__
        if callable(getattr(module, name))
    }
    links = (f"[{name}](#{name.lower().replace('.', '')})" for name in things)
    opening = (
        "# API reference\n\n`python docs/build.py` writes this from the docstrings."
    )
    entries = (_entry(*item) for item in things.items())
    return "\n\n".join([opening, ", ".join(links), *entries]) + "\n"


if __name__ == "__main__":
    matplotlib.use("Agg")
    (DOCS / "api.md").write_text(api_page(), encoding="utf-8")
    for page in [DOCS / name for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
        run_examples(page, save=True)

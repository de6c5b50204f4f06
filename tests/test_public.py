"""The public interface, as released. Lines may be added to public.txt; none may change or go.

`python tests/test_public.py` prints the present interface.
"""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import typer

import napari_deconv as nd
from napari_deconv._cli.app import app

PINNED = Path(__file__).with_name("public.txt")


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = f" #{place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        if parameter.name != "self":
            yield f"{name}({parameter.name}{position}{default})"


def members(name, kind):
    if dataclasses.is_dataclass(kind):
        yield from parameters(name, kind)
    for member, value in inspect.getmembers(kind):
        if not member.startswith("_") and not hasattr(Exception, member):
            yield f"{name}.{member}"
            if inspect.isroutine(value):
                yield from parameters(f"{name}.{member}", value)


def flags(name, command):
    yield name
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def interface():
    for prefix, module in (("nd", nd), ("nd.psf", nd.psf)):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{prefix}.{name}"
            if inspect.isclass(value):
                yield from members(f"{prefix}.{name}", value)
            elif inspect.isfunction(value):
                yield from parameters(f"{prefix}.{name}", value)
    yield from (f"nd.Plan.{name}" for name in vars(nd.plan([1], [1])) if not name.startswith("_"))
    yield from flags("napari-deconv", typer.main.get_command(app))


def test_the_public_interface_is_the_pinned_one():
    pinned, present = set(PINNED.read_text(encoding="utf-8").splitlines()), set(interface())
    assert not pinned - present, "programs written against a release would break"
    assert not present - pinned, "pin it, or make it private"


def loaded_after(code):
    code = f"import sys, napari_deconv as nd; {code}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_importing_loads_nothing_heavy():
    assert not loaded_after("pass") & {"numpy", "scipy", "dask", "zarr"}


def test_the_core_needs_neither_napari_nor_qt():
    modules = loaded_after("nd.deconvolve([1, 5, 1], [1, 2, 1]); import napari_deconv._cli.app")
    assert not modules & {"napari", "magicgui", "qtpy", "PyQt6", "PySide6"}


if __name__ == "__main__":
    print(*sorted(set(interface())), sep="\n")

"""Flags that subcommands share, and those that are made from the solvers' own fields."""

import inspect
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from .._errors import InputError
from .._recipe.psf_table import AUTO, OPTICS_KEYS, PER_CHANNEL
from .._solvers import SOLVERS
from .._solvers.settings import Setting, settings_of
from ..psf._models import MODELS

_Command = TypeVar("_Command", bound=Callable[..., None])
IMAGE, PSF, SOLVER, OUTPUT, MACHINE = "Image", "PSF", "Solver", "Output", "Machine"


def flag(help: str, panel: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(
        *names, help=help, rich_help_panel=panel, metavar=metavar, show_default=False
    )


Scene = Annotated[str | None, flag("A scene's index or name.", IMAGE, "SCENE")]
Axes = Annotated[str | None, flag("A letter per axis, such as TYX.", IMAGE, "LETTERS")]
VoxelSize = Annotated[
    str | None, flag("In µm, as Z,Y,X or Y,X; or only some, as Z=0.3.", IMAGE, "SIZES")
]
Dtype = Annotated[str, flag("float32 (the default) or uint16.", OUTPUT, "TYPE")]
ZarrVersion = Annotated[str, flag("0.5 (the default) or 0.4.", OUTPUT, "VERSION")]
Overwrite = Annotated[bool, flag("Replace what is there.", OUTPUT, None, "--overwrite")]
Json = Annotated[bool, flag("Print the outcome as JSON.", OUTPUT, None, "--json")]
Quiet = Annotated[bool, flag("Show no progress or notes.", OUTPUT, None, "--quiet", "-q")]
Memory = Annotated[str | None, flag("A budget, such as 2GB.", MACHINE, "SIZE")]

_FILE_FLAGS = {
    "psf": (list[Path] | None, "A PSF's file. Repeat it for one per channel.", "FILE"),
    "psf_channel": (int | None, "The channel of that file, from 0.", "N"),
    "psf_voxel_size": (str | None, "That file's voxel size in µm, as Z,Y,X.", "SIZES"),
    "prepare_psf": (bool | None, "Take a raw bead's offset off, centre and crop it.", None),
}
_OPTICS_FLAGS = {
    "model": (str | None, f"{', '.join(MODELS)}. By default what the file says.", "NAME"),
    "na": (float | None, "The numerical aperture.", "NUMBER"),
    "immersion_index": (float | None, "Air 1.0, water 1.33, oil 1.515.", "NUMBER"),
    "wavelength": (str | None, "The emission in nm; per channel as 461,520.", "NM"),
    "excitation": (str | None, "The excitation in nm, likewise.", "NM"),
    "pinhole": (str | None, "Its diameter in Airy units, likewise.", "AU"),
    "sheet_thickness": (float | None, "A light sheet's width at half maximum, in µm.", "UM"),
    "sample_index": (float | None, "The sample's refractive index.", "NUMBER"),
    "depth": (float | None, "How deep in the sample, in µm.", "UM"),
    "coverslip_error": (float | None, "The coverslip's excess thickness, in µm.", "UM"),
    "vectorial": (bool | None, "Whether to model polarisation (the default).", None),
    "psf_shape": (str | None, "The model's size in voxels, as Z,Y,X.", "SIZES"),
}


def _settings_by_name() -> dict[str, dict[str, Setting]]:
    settings: dict[str, dict[str, Setting]] = defaultdict(dict)
    for name, solver in SOLVERS.items():
        for spec in settings_of(solver):
            settings[spec.name][name] = spec
    return settings


def _solver_flags() -> dict[str, tuple[Any, str, str | None]]:
    flags: dict[str, tuple[Any, str, str | None]] = {}
    for name, owners in _settings_by_name().items():
        spec = next(iter(owners.values()))
        scope = "" if len(owners) == len(SOLVERS) else f" For {', '.join(owners)}."
        metavar = {"int": "N", "float": "NUMBER", "range": "LOW,HIGH"}.get(spec.kind)
        help = re.split(r"(?<=\.) ", spec.help)[0] + scope
        flags[name] = (bool | None if spec.kind == "bool" else str | None, help, metavar)
    return flags


def with_flags(*, psf_file: bool = False, solver: bool = False) -> Callable[[_Command], _Command]:
    """Give a command the optics' flags, and others as asked. It gets them as `**flags`."""
    groups: list[tuple[str, Mapping[str, tuple[Any, str, str | None]]]] = [(PSF, _OPTICS_FLAGS)]
    if psf_file:
        groups.insert(0, (PSF, _FILE_FLAGS))
    if solver:
        groups.append(("Solver settings (a list gives one per channel)", _solver_flags()))

    def decorate(function: _Command) -> _Command:
        *own, _ = inspect.signature(function).parameters.values()
        for panel, flags in groups:
            for name, (kind, help, metavar) in flags.items():
                annotation = Annotated[kind, flag(help, panel, metavar)]  # type: ignore[valid-type]
                keyword = inspect.Parameter.KEYWORD_ONLY
                own.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
        function.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        function.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        return function

    return decorate


def dashed(name: str) -> str:
    return "--" + name.replace("_", "-")


def numbers(name: str, text: str) -> list[Any]:
    """The comma-separated numbers of a flag. "auto" and "off" stay words; a gap is "auto"."""
    values: list[Any] = []
    for word in re.split(r"\s*[,×]\s*|(?<=\d)x|\s+", text.strip().lower()):
        try:
            values.append(word or AUTO if word in ("", AUTO, "off") else float(word))
        except ValueError:
            raise InputError(
                f"{dashed(name)} is {text!r}: give a number, or several with commas, and no unit."
            ) from None
        if re.fullmatch(r"[+-]?\d+", word):
            values[-1] = int(word)
    return values


def voxel_sizes(text: str | None) -> dict[str, Any]:
    if text is None:
        return {}
    if "=" in text:
        pairs = (part.partition("=") for part in text.upper().split(","))
        return {a: numbers("voxel_size", size)[0] for axes, _, size in pairs for a in axes.strip()}
    sizes = numbers("voxel_size", text)
    if len(sizes) > 3:
        raise InputError(f"--voxel-size is {text!r}: give µm as Z,Y,X or Y,X, with decimal points.")
    sizes *= 2 if len(sizes) == 1 else 1
    return dict(zip("ZYX"[-len(sizes) :], sizes, strict=True))


def optics_of(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The optics' flags that were given, as a recipe's PSF table."""
    given = {**flags, "shape": flags.get("psf_shape")}
    table = {key: given[key] for key in OPTICS_KEYS if given.get(key) is not None}
    for key in set(table) & {*PER_CHANNEL, "shape"}:
        values = numbers("psf_shape" if key == "shape" else key, table[key])
        table[key] = values[0] if len(values) == 1 else values
    return table


def psf_of(flags: Mapping[str, Any], sources: list[Any]) -> list[Any]:
    """A recipe's PSF `sources`, with the flags on top."""
    optics = optics_of(flags)
    size = flags["psf_voxel_size"]
    details = {"channel": flags["psf_channel"], "prepare": flags["prepare_psf"]}
    details["voxel_size"] = size and numbers("psf_voxel_size", size)
    details = {key: value for key, value in details.items() if value is not None}
    if flags["psf"]:
        sources = [{"file": file} for file in flags["psf"]]
    has_files = all(isinstance(source, dict) and "file" in source for source in sources)
    if details and not has_files:
        raise InputError("--psf-channel, --psf-voxel-size and --prepare-psf need a --psf FILE.")
    if not optics:
        return [source | details if details else source for source in sources]
    if not all(isinstance(source, dict) and "model" in source for source in sources):
        if "model" not in optics or flags["psf"]:
            raise InputError(
                f"{dashed(next(iter(optics)))} describes an optical model, but a PSF is given "
                "already. Leave one of them out; --model replaces a recipe's PSF."
            )
        return [optics]
    count = len(sources)
    return [
        source
        | {
            key: value[index]
            if count > 1 and key in PER_CHANNEL and _length(value) == count
            else value
            for key, value in optics.items()
        }
        for index, source in enumerate(sources)
    ]


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list) else 1


def solvers_of(flags: Mapping[str, Any], tables: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A recipe's solver `tables`, with the flags on top. A list of numbers is one per channel."""
    given = {}
    for name, owners in _settings_by_name().items():
        if isinstance(value := flags[name], str):
            values = numbers(name, value)
            is_range = next(iter(owners.values())).kind == "range"
            if is_range and len(values) > 1:
                values = [[None if end == AUTO else end for end in values]]
            given[name] = values
        elif value is not None:
            given[name] = [value]
    counts = {len(tables), *map(len, given.values())} - {1}
    if len(counts) > 1:
        raise InputError(f"The settings are for {' and for '.join(map(str, counts))} channels.")
    return [
        tables[i % len(tables)] | {name: values[i % len(values)] for name, values in given.items()}
        for i in range(max(counts, default=1))
    ]

"""The command's options. Each filter option is the Python keyword of the same name."""

import argparse
from collections.abc import Collection, Iterable
from importlib.metadata import version
from typing import Any

from .._api.operations.outputs import OUTPUTS

_EXAMPLES = """examples:
  robust-diffusion denoise cells.tif -o clean.ome.tif
  robust-diffusion denoise raw/*.nd2 -o clean/ --format .ome.zarr --skip-existing
  robust-diffusion segment nuclei.tif -o labels.ome.tif
  robust-diffusion deconvolve stack.czi -o sharp.ome.tif
  robust-diffusion assess first.tif second.tif -o lost.tif
  robust-diffusion diffuse stack.tif -o out.tif --scheme tensor --iterations 40
  robust-diffusion learn average.tif --noisy frame.tif -o model.json
  robust-diffusion apply recipe.json day2/*.tif -o clean/

The exit status is 0 if all went well, 1 if any input failed, and 2 for a wrong command line."""

_SCHEMES = "scalar, tensor, 2tap, 2tap8, 3x3, st1, st3, ad3"

# Options that are left out stay out of the namespace, so the library's defaults are the only ones.
_ABSENT = argparse.SUPPRESS


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers separated by commas") from None


def _scale(text: str) -> Any:
    if text in ("mad", "percentile"):
        return text
    values = _numbers(text)
    return values if len(values) > 1 else values[0]


def _add_geometry(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("overriding what the file says").add_argument
    add("--axes", help="a letter per axis, such as TZCYX; `info` shows the file's")
    add(
        "--spacing", type=_numbers, metavar="Z,Y,X", help="pixel size per spatial axis, or per axis"
    )
    add("--planes", action="store_true", help="filter a volume plane by plane")
    add("--series", type=int, metavar="N", help="only this series, counted from 0 (default: all)")


def _add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="image files, or folders of planes"
    )
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", required=True, help="a file, whose ending gives the format; or a folder")
    add(
        "--format",
        default=".ome.tif",
        help="the ending of the files in a folder: .ome.tif (default), .tif, .ome.zarr, .mrc, "
        ".nii, .nii.gz, .png or .npy",
    )
    add(
        "--dtype",
        help="such as uint16, or `same` as the input; rounded and clipped (default: float32)",
    )
    add("--zarr-version", default="0.5", choices=("0.5", "0.4"), help="of OME-Zarr (default: 0.5)")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    existing.add_argument(
        "--skip-existing", action="store_true", help="leave out what is done, to resume a batch"
    )
    _add_geometry(parser)
    add = parser.add_argument_group("resources").add_argument
    add(
        "--memory",
        default=_ABSENT,
        help="the most to use, such as 8GiB (default: 1.3GiB); on a cluster, per worker thread",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")
    add("-q", "--quiet", action="store_true", help="show only errors and warnings")


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{word!r} is not a number. If it is a file, name it before this option."
        ) from None


def _add_settings(parser: argparse.ArgumentParser, title: str, settings: Iterable[Any]) -> None:
    add = parser.add_argument_group(title, argument_default=_ABSENT).add_argument
    for setting in settings:
        flag = f"--{setting.name.replace('_', '-')}"
        if setting.is_switch and setting.unit:
            text = f"{setting.help} Without a number, the {setting.unit} are measured."
            add(flag, nargs="?", const=True, type=_number, metavar=setting.unit.upper(), help=text)
            continue
        if setting.is_switch:
            add(flag, action="store_true", help=setting.help)
            continue
        default = "found from the image" if setting.default is None else setting.default
        kind: Any = {"choices": tuple(setting.choices)} if setting.choices else {"type": float}
        add(flag, help=f"{setting.help} (default: {default})", **kind)


def _immersion(text: str) -> list[Any]:
    return [part if part.isalpha() else _number(part) for part in text.split(",")]


def _add_psf(parser: argparse.ArgumentParser) -> None:
    from .._numerics.blur.optics import IMMERSIONS, MICROSCOPES

    add = parser.add_argument_group(
        "the point spread function",
        "Give a bead, or the optics that the file does not state. For a value for each channel, "
        "separate them with commas.",
        argument_default=_ABSENT,
    ).add_argument
    add("--psf", action="append", metavar="FILE", help="the image of one bead; or once a channel")
    add("--psf-spacing", type=_numbers, metavar="Z,Y,X", help="its voxel size in micrometres")
    add("--microscope", type=lambda text: text.split(","), help=", ".join(MICROSCOPES))
    add("--numerical-aperture", type=_numbers, metavar="NA", help="of the objective")
    add("--wavelength", type=_numbers, metavar="NM", help="the emission; for two-photon, the laser")
    add("--immersion", type=_immersion, help=f"{', '.join(IMMERSIONS)}, or a refractive index")
    add("--excitation", type=_numbers, metavar="NM", help="a confocal microscope's laser")
    add("--pinhole", type=_numbers, metavar="AU", help="and its pinhole, in Airy units")


def _add_operations(parser: argparse.ArgumentParser, output: str, by_hand: bool = True) -> None:
    """Add the options of all that makes an output. This loads the numerics."""
    from .._api.operations import table

    for operation in table.needed_for([output]):
        _add_settings(parser, operation.kind, operation.SETTINGS)
    if OUTPUTS[output].needs_psf:
        _add_psf(parser)
    _add_settings(parser, "denoising", table.OF_DENOISE.values())
    if by_hand:
        _add_manual(parser, "or a diffusion set by hand")


def _add_smoothing(add: Any) -> None:
    add(
        "--smoothing",
        type=float,
        metavar="SIGMA",
        help="take the conductance from the image under this blur",
    )
    add("--tensor-smoothing", type=float, metavar="SIGMA", help="the blur of the structure tensor")


def _add_manual(parser: argparse.ArgumentParser, title: str) -> None:
    add = parser.add_argument_group(title, argument_default=_ABSENT).add_argument
    add("--scheme", help=f"{_SCHEMES}, coherence or beltrami (default: scalar)")
    add(
        "--edge-stop",
        help="tukey (default), lorentzian, gaussian, huber, or a model file from `learn`",
    )
    add(
        "--scale",
        type=_scale,
        help="the difference at which influence peaks; or mad (default) or percentile",
    )
    add("--iterations", type=int, help="the number of steps (default: 20)")
    add("--rate", type=float, help="their share of the longest stable step (default: 0.8)")
    _add_smoothing(add)
    add(
        "--local-scale",
        choices=("plain", "min", "max"),
        help="estimate the scale around each pixel",
    )
    add("--local-radius", type=int, help="of that window (default: 8)")
    add("--data-weight", type=float, help="the pull back towards the input (default: 0)")
    add(
        "--fourth-order",
        type=float,
        help="the damping of checkerboards in the 3x3 schemes (default: 0.05)",
    )
    add(
        "--coupling",
        choices=("separate", "joint", "opponent", "pca"),
        help="of colours or channels",
    )
    add(
        "--colour-scale",
        type=float,
        help="the scale of the colour components, for opponent and pca",
    )


def _add_assess(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="EXPOSURE", help="two exposures, or one still recording")
    add("-o", "--output", metavar="PICTURE", help="also write a picture of where detail was lost")
    add("--overwrite", action="store_true", help="replace that picture if it exists")
    add("--recipe", help="judge this recipe, or that of this result, instead of tuning")
    add("-q", "--quiet", action="store_true", help="show no progress")
    _add_geometry(parser)


def _add_counting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("counting objects", argument_default=_ABSENT).add_argument
    add("--channel", type=int, metavar="N", help="find them in this one, from 0; all are measured")
    add("--whole-recording", action="store_true", help="one set for all time points, with traces")
    add("--table", metavar="CSV", help="also write one table for all inputs, and their counts")


def _add_measure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="FILE", help="the labels, and then the image to measure")
    add("-o", "--output", required=True, metavar="CSV", help="the table to write")
    add("--outlines", metavar="FILE", help="also write outlines: .zip for ImageJ, or .geojson")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("-q", "--quiet", action="store_true", help="show only errors and warnings")
    add = parser.add_argument_group("leaving objects out", argument_default=_ABSENT).add_argument
    add("--min-size", type=float, help="the least area or volume, in the table's unit")
    add("--max-size", type=float, help="the greatest")
    add("--drop-border", action="store_true", help="those that touch the border")
    _add_geometry(parser)


def _add_verbose(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-v",
        "--verbose",
        action="store_true",
        default=_ABSENT,
        help="log each step, and the traceback of every error",
    )


def build(words: Collection[str]) -> argparse.ArgumentParser:
    """Only the commands that these `words` name get all their options, to keep the help quick."""
    parser = argparse.ArgumentParser(
        prog="robust-diffusion",
        description="Denoise images and volumes of any size, with their edges intact.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=version("napari-robust-diffusion"))
    _add_verbose(parser)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        _add_verbose(added)
        return added

    def filtering(name: str, summary: str) -> argparse.ArgumentParser:
        added = command(name, summary)
        _add_files(added)
        added.add_argument(
            "--save-recipe", action="store_true", help="also write OUTPUT.json, for `apply`"
        )
        return added

    for output in OUTPUTS.values():
        if output.command is not None:
            added = filtering(output.command, output.summary)
            if output.is_counted:
                _add_counting(added)
            if output.command in words:
                _add_operations(added, output.name, by_hand=bool(output.operations))
    _add_manual(filtering("diffuse", "run a diffusion whose settings you give"), "diffusion")

    apply = command("apply", "run a saved recipe, without tuning")
    apply.add_argument(
        "recipe", metavar="RECIPE", help="a recipe file, a result that carries one, or its JSON"
    )
    _add_files(apply)
    _add_counting(apply)
    apply.add_argument(
        "--result",
        default="denoised",
        choices=tuple(OUTPUTS),
        help="what to write (default: denoised)",
    )

    learn = command("learn", "learn an edge-stopping function from good images")
    learn.add_argument(
        "inputs", nargs="+", metavar="CLEAN", help="long exposures or frame averages"
    )
    learn.add_argument(
        "-o", "--output", required=True, metavar="MODEL", help="the .json file to write"
    )
    learn.add_argument(
        "--noisy", nargs="+", help="for each clean image, a quick one of the same field"
    )
    learn.add_argument(
        "--overwrite", action="store_true", help="replace the model file if it exists"
    )
    learn.add_argument("-q", "--quiet", action="store_true", help="show only errors and warnings")
    add = learn.add_argument_group("learning", argument_default=_ABSENT).add_argument
    add("--scheme", help=f"{_SCHEMES} (default: scalar)")
    add("--repeats", metavar="AXIS", help="CLEAN holds repeated frames along this axis, such as T")
    add(
        "--no-refine", dest="refine", action="store_false", help="keep the curves exactly as fitted"
    )
    _add_smoothing(add)
    _add_geometry(learn)

    assess = command("assess", "measure how true a result is, from two exposures of one field")
    _add_assess(assess)
    if "assess" in words:
        _add_operations(assess, "denoised")

    _add_measure(command("measure", "write the table of any labels, with traces on a movie"))

    info = command("info", "show what an image, recipe or model file holds")
    info.add_argument("inputs", nargs="+", metavar="INPUT")
    info.add_argument("--noise", action="store_true", help="also estimate the noise")
    return parser

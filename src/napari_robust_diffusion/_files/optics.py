"""What files say of the microscope's optics. A value that is absent or absurd is left out."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from .._numerics.blur.optics import Optics
from . import units

# Words in the makers' names for a way of imaging. Optics that none of ours model come first.
_MICROSCOPES = {
    **dict.fromkeys(("sted", "structured", "palm", "storm", "spim", "tirf", "totalinternal")),
    **dict.fromkeys(("multiphoton", "secondharmonic"), "two-photon"),
    "confocal": "confocal",
    **dict.fromkeys(("widefield", "camera"), "widefield"),
}
_MEDIA = {"oil": "oil", "water": "water", "air": "air", "dry": "air", "glyc": "glycerol"}


def _named(text: object, names: dict[str, Any]) -> Any:
    return next((name for word, name in names.items() if word in str(text).lower()), None)


def stated(
    mode: object,
    aperture: Any,
    index: Any,
    medium: object = None,
    emission: Any = None,
    excitation: Any = None,
    pinhole: Any = None,
) -> Optics:
    """The numbers may be text. Wavelengths are in nm, and the pinhole is in Airy units."""
    microscope = _named(mode, _MICROSCOPES)
    found = Optics(microscope, immersion=_named(medium, _MEDIA))
    if microscope == "two-photon":
        emission, excitation = excitation, None
    numbers = {
        "numerical_aperture": aperture,
        "immersion": index,
        "wavelength": emission,
        "excitation": excitation,
        "pinhole": pinhole,
    }
    for name, value in numbers.items():
        with suppress(TypeError, ValueError):
            found = replace(found, **{name: float(value)})  # type: ignore[arg-type]
    return found


def _nanometres(channel: Element, name: str) -> float | None:
    with suppress(KeyError, ValueError):
        unit = units.named(channel.get(f"{name}Unit", "nm"))
        return float(channel.attrib[name]) * units.factor(unit, "nanometer")
    return None


def _chosen(objectives: Sequence[Element], key: str, wanted: str | None) -> Element:
    """Return the objective that is named, or else the only one, or else an empty one."""
    named = [each for each in objectives if each.get(key) == wanted] or objectives
    return named[0] if len(named) == 1 else Element("none")


def of_ome(image: Element, objectives: Sequence[Element]) -> tuple[Optics, ...]:
    settings = next(image.iterfind("{*}ObjectiveSettings"), Element("none"))
    objective = _chosen(objectives, "ID", settings.get("ID"))
    return tuple(
        stated(
            channel.get("AcquisitionMode"),
            objective.get("LensNA"),
            settings.get("RefractiveIndex"),
            objective.get("Immersion") or settings.get("Medium"),
            emission=_nanometres(channel, "EmissionWavelength"),
            excitation=_nanometres(channel, "ExcitationWavelength"),
        )
        for channel in image.iterfind("{*}Pixels/{*}Channel")
    )


def of_czi(meta: Element, numbers: Sequence[int]) -> tuple[Optics, ...]:
    settings = next(meta.iterfind(".//Information/Image/ObjectiveSettings"), Element("none"))
    objectives = meta.findall(".//Information/Instrument/Objectives/Objective")
    wanted = next(settings.iterfind("ObjectiveRef"), settings).get("Id")
    objective = _chosen(objectives, "Id", wanted)
    channels = meta.findall(".//Information/Image/Dimensions/Channels/Channel")
    return tuple(
        stated(
            channel.findtext("AcquisitionMode"),
            objective.findtext("LensNA"),
            settings.findtext("RefractiveIndex") or objective.findtext("ImmersionRefractiveIndex"),
            objective.findtext("Immersion"),
            emission=channel.findtext("EmissionWavelength"),
            excitation=channel.findtext("ExcitationWavelength"),
            pinhole=channel.findtext("PinholeSizeAiry"),
        )
        for channel in (channels[number] for number in numbers if number < len(channels))
    )


def of_nd2(channels: Sequence[Any]) -> tuple[Optics, ...]:
    return tuple(
        stated(
            each.microscope.modalityFlags,
            each.microscope.objectiveNumericalAperture,
            each.microscope.immersionRefractiveIndex,
            emission=each.channel.emissionLambdaNm,
            excitation=each.channel.excitationLambdaNm,
        )
        for each in channels
    )


def _detected(scan: Element) -> list[float | None]:
    """Return the middle of each active detector's band. One for transmitted light has none."""
    bands = {}
    for band in scan.iterfind("Spectro/MultiBand"):
        with suppress(KeyError, ValueError):
            ends = float(band.attrib["LeftWorld"]), float(band.attrib["RightWorld"])
            bands[band.get("Channel")] = sum(ends) / 2
    active = scan.iterfind("DetectorList/Detector[@IsActive='1']")
    return [bands.get(detector.get("Channel")) for detector in active]


def of_lif(image: Element, count: int) -> tuple[Optics, ...]:
    """The wavelengths are taken only if the file has one for each of the `count` channels."""
    hardware = image.find("./Data/Image/Attachment[@Name='HardwareSetting']")
    if hardware is None:
        return ()
    wavelengths: list[Any] = []
    if (lens := hardware.find("ATLConfocalSettingDefinition")) is not None:
        mode = "confocal"
        scans = hardware.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
        wavelengths = [each for scan in scans or [lens] for each in _detected(scan)]
        if len(wavelengths) != count:
            wavelengths = _detected(lens)
    elif (lens := hardware.find("ATLCameraSettingDefinition")) is not None:
        mode = "camera"
        wavelengths = [e.get("EmissionWavelength") for e in lens.iter("WideFieldChannelInfo")]
    else:
        return ()
    shared = mode, lens.get("NumericalAperture"), lens.get("RefractionIndex"), lens.get("Immersion")
    return tuple(
        stated(*shared, emission=wavelength, pinhole=lens.get("PinholeAiry"))
        for wavelength in (wavelengths if len(wavelengths) == count else [None] * count)
    )

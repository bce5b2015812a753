"""Small files for the adapters' tests, written by each format's own library or from its layout."""

import struct

import numpy as np
import pytest
import tifffile

import napari_robust_diffusion as rd

OME = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def noise(*shape, dtype="uint16"):
    return np.random.default_rng(len(shape)).integers(1, 250, shape).astype(dtype)


def only(path):
    (stack,) = rd.read(path)
    return stack


def copied(path, name):
    """The path of a copy that has been through `read` and `write`."""
    rd.write(path.with_name(name), only(path))
    return path.with_name(name)


def assert_pixels(stack, expected, axes=None):
    """Whole, and in a box that starts and ends inside every long axis."""
    np.testing.assert_array_equal(stack.data.compute(), expected)
    box = tuple(slice(1, n - 1) if n > 2 else slice(None) for n in np.shape(expected))
    np.testing.assert_array_equal(stack.data[box].compute(), np.asarray(expected)[box])
    assert axes in (None, stack.axes), stack


def ome_image(data, number=0, order="XYZCT", size="", **lengths):
    sizes = {"X": 12, "Y": 10, "Z": 1, "C": 1, "T": 1} | lengths
    listed = " ".join(f'Size{letter}="{n}"' for letter, n in sizes.items())
    return (
        f'<Image ID="Image:{number}" Name="field {number}"><Pixels ID="Pixels:{number}" '
        f'DimensionOrder="{order}" Type="uint16" {listed} {size}>{data}</Pixels></Image>'
    )


def ome_text(body, uuid=None):
    attribute = f' UUID="{uuid}"' if uuid else ""
    return f'<?xml version="1.0"?><OME xmlns="{OME}"{attribute}>{body}</OME>'


def ome_tiff(path, pixels, body, uuid=None, **options):
    description = ome_text(body, uuid)
    tifffile.imwrite(
        path, pixels, description=description, metadata=None, photometric="minisblack", **options
    )


def link(name, first="", count=1):
    uuid = f'<UUID FileName="{name}.ome.tif">urn:uuid:{name}</UUID>'
    return f'<TiffData {first} IFD="0" PlaneCount="{count}">{uuid}</TiffData>'


def ome_set(folder, metadata="everywhere", **options):
    """A volume with a file for each plane. The XML is everywhere, in a companion or in a master."""
    folder.mkdir(exist_ok=True)
    volume = noise(3, 10, 12)
    links = "".join(link(f"z{z}", f'FirstZ="{z}"') for z in range(3))
    size = 'PhysicalSizeX="0.5" PhysicalSizeY="0.5" PhysicalSizeZ="3"'
    bodies = [ome_image(links, Z=3, size=size)] * 3
    if metadata == "companion":
        (folder / "set.companion.ome").write_text(ome_text(bodies[0], "urn:uuid:set"))
        bodies = ['<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:set"/>'] * 3
    elif metadata == "master":
        bodies[1:] = ['<BinaryOnly MetadataFile="z0.ome.tif" UUID="urn:uuid:z0"/>'] * 2
    for z, body in enumerate(bodies):
        ome_tiff(folder / f"z{z}.ome.tif", volume[z], body, f"urn:uuid:z{z}", **options)
    return volume


def ngff_image(group, data, axes, scale=None, **attributes):
    group.create_array("0", data=data)
    transform = {"type": "scale", "scale": scale or [1] * data.ndim}
    dataset = {"path": "0", "coordinateTransformations": [transform]}
    axes = [{"name": a, "type": "space"} if isinstance(a, str) else a for a in axes]
    multiscale = {"version": "0.4", "axes": axes, "datasets": [dataset]}
    group.attrs.update(multiscales=[multiscale], **attributes)


def patch(path, offset, layout, *values):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(struct.pack(layout, *values))


def czi_library():
    return pytest.importorskip("pylibCZIrw.czi", reason="Zeiss offers none for this platform")


def lif(path, content, channels, dimensions, table="Red"):
    """`channels` are (bits, offset, tag), and `dimensions` (DimID, count, length, stride)."""
    described = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{bits}" Min="0" '
        f'Max="255" NameOfMeasuredQuantity="" Unit="" LUTName="{table}" '
        f'IsLUTInverted="0" BytesInc="{offset}" BitInc="0"/>'
        for bits, offset, tag in channels
    )
    extents = "".join(
        f'<DimensionDescription DimID="{kind}" NumberOfElements="{count}" Origin="0" '
        f'Length="{length}" Unit="{"s" if kind == 4 else "m"}" BitInc="0" BytesInc="{stride}"/>'
        for kind, count, length, stride in dimensions
    )
    text = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        f'<Element Name="series"><Data><Image><ImageDescription><Channels>{described}</Channels>'
        f"<Dimensions>{extents}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{len(content)}" MemoryBlockID="MemBlock_1"/></Element>'
        "</Children></Element></LMSDataContainerHeader>"
    )
    name = "MemBlock_1"
    header = struct.pack("<IIBI", 0x70, 2 * len(text) + 5, 0x2A, len(text))
    block = struct.pack("<IIBQBI", 0x70, 2 * len(name) + 14, 0x2A, len(content), 0x2A, len(name))
    path.write_bytes(header + text.encode("utf-16-le") + block + name.encode("utf-16-le") + content)


def dicom(path, pixels, position=None, photometric="MONOCHROME2", save=True, **attributes):
    import pydicom

    dataset = pydicom.Dataset()
    dataset.SOPClassUID = pydicom.uid.CTImageStorage
    dataset.SeriesInstanceUID = dataset.StudyInstanceUID = "1.2.3"
    dataset.Modality = "CT"
    stored = pixels.astype(f"u{pixels.itemsize}")
    dataset.set_pixel_data(stored, photometric, 8 * pixels.itemsize)
    dataset.PixelRepresentation = int(pixels.dtype.kind == "i")
    dataset.PixelSpacing = [0.5, 0.25]
    if position is not None:
        dataset.ImagePositionPatient = [round(float(each), 6) for each in position]
        dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    dataset.update(attributes)
    if save:
        dataset.save_as(path, enforce_file_format=True)
    return dataset


def dicom_item(**attributes):
    import pydicom

    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def imaris(path, pixels, **options):
    """`pixels` are TCZYX. The voxel is 2 × 0.5 × 0.25 µm, and a time point follows every 30 s."""
    import h5py

    def describe(group, **values):
        for key, value in values.items():
            group.attrs[key] = np.frombuffer(str(value).encode(), "S1")

    with h5py.File(path, "w") as file:
        for number, level in enumerate((pixels, pixels[..., ::2, ::2])):
            for t, c in np.ndindex(*pixels.shape[:2]):
                group = file.create_group(
                    f"DataSet/ResolutionLevel {number}/TimePoint {t}/Channel {c}"
                )
                padded = np.pad(level[t, c], [(0, -n % 8) for n in level.shape[2:]])
                group.create_dataset("Data", data=padded, chunks=(8, 8, 8), **options)
                describe(
                    group,
                    **{f"ImageSize{a}": n for a, n in zip("ZYX", level.shape[2:], strict=True)},
                )
        z, y, x = pixels.shape[2:]
        image = file.create_group("DataSetInfo/Image")
        describe(image, X=x, Y=y, Z=z, Unit="um", ExtMin0=10, ExtMin1=0, ExtMin2=-1)
        describe(image, ExtMax0=10 + x / 4, ExtMax1=y / 2, ExtMax2=2 * z - 1)
        for c in range(pixels.shape[1]):
            channel = file.create_group(f"DataSetInfo/Channel {c}")
            describe(channel, Name=f"dye µ{c}", Color=f"{c % 2} 1 0", ColorRange="5 200")
        times = {
            f"TimePoint{t + 1}": f"2020-01-01 10:{t // 2:02}:{t % 2 * 30:02}.000"
            for t in range(len(pixels))
        }
        describe(file.create_group("DataSetInfo/TimeInfo"), **times)


def nion_images():
    try:
        from nion.io.DM_IO import dm3_image_utils
    except ImportError:  # before 15.6
        from nionswift_plugin.DM_IO import dm3_image_utils
    return dm3_image_utils


def gatan(path, pixels, scales):
    """`scales` are (offset, step, unit) for each axis."""
    from nion.data import Calibration, DataAndMetadata

    image = DataAndMetadata.new_data_and_metadata(
        pixels,
        dimensional_calibrations=[Calibration.Calibration(*scale) for scale in scales],
        data_descriptor=DataAndMetadata.DataDescriptor(False, 0, min(pixels.ndim, 2))
        if pixels.ndim < 3
        else DataAndMetadata.DataDescriptor(False, pixels.ndim - 2, 2),
    )
    with path.open("wb") as file:
        nion_images().save_image(image, file, int(path.suffix[-1]))

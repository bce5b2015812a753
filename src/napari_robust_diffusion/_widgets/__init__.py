"""The napari plugin: panels, reader, writer and samples. It holds no numerics."""

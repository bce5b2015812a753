"""The reader, the writers and the samples."""

"""The TIFF container: tags, IFDs and their bytes. Knows nothing of maps or profiles."""

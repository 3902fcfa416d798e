"""From a sliceable array to encoded strips and tiles, and back."""

"""Everything that needs napari, magicgui or Qt."""

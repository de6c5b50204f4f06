"""Reading and writing microscopy files, behind one `Image` value."""

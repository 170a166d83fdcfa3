"""Map files, opened so that they can lead to no other file or host."""

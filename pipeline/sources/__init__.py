"""Where measurements come from: an archive, files or a simulation."""

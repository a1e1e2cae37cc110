"""The live pages and the report file. Their scripts and styles are in `assets`."""

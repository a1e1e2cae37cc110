"""The data of the drawings. templates/drawings.html embeds it, and the modules of static/drawings/ draw it."""

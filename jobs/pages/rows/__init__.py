"""Records and links as the tables of the pages and of the report show them."""

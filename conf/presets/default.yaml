# The defaults of the schema: a lasting change big enough to matter, which a detector confirms.

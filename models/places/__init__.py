"""Statistics over many links: which of them changed together, and which hops they cross."""

"""Each published result beside ours. `make papers` rewrites docs/reference/papers.md."""

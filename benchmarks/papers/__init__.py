"""Each published result beside ours. `make papers` rewrites docs/papers.md."""

"""One calculation over many ions."""

"""Studies, comparisons and designs."""

"""The report of a plan or a comparison, as one page and as figures for a notebook."""

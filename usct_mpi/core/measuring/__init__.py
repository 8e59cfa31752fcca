"""Numbers from a finished image: the breast's outline, its tissues, and the statistics of a region."""

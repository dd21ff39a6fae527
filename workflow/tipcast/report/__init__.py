"""The summary, the HTML page and the comparison with the paper."""

"""Error and other scores, out of bag or on new rows, alone or against a baseline."""

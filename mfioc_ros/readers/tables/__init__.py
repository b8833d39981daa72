"""Tables: delimited text, NumPy archives and MATLAB files."""

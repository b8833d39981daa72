# A dense matrix. 0 x 0 means that it could not be determined.
uint32 rows
uint32 cols
float64[] data  # row-major: entry (i, j) is data[i * cols + j]

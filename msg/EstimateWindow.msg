# The samples behind an estimate.
string source
float64 start  # seconds from the beginning of the recording
float64 end
int64 samples

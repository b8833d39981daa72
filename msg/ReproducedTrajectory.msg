# The model's free run over the window, beside what was observed. Samples are in rows.
std_msgs/Header header  # the same as that of the estimate it belongs to

string[] state_names
string[] command_names
float64[] times  # seconds, counted as the estimate's window is

Matrix states  # NaN where the model was not run
Matrix commands
Matrix observed_states
Matrix observed_commands

# What became of each sample in the fit of the gain.
uint8 USED=0
uint8 SATURATED=1
uint8 OUTLIER=2
uint8 OTHER_STRETCH=3
uint8[] use

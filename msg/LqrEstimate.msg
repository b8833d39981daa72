# The controller u = command_offset - k (x - state_offset), and an LQR model that gives it.
# What could not be determined is NaN, -1, empty or a 0 x 0 matrix.
std_msgs/Header header  # when it was published, on the estimator's clock

uint32 format_version
string status  # the estimator publishes only "ok"
string message
string[] warnings

string[] state_names  # the selectors, in the order of x
string[] command_names
string[] angles  # states whose error wraps at +-pi
string time_base  # "continuous" or "discrete"
float64 dt  # seconds

Matrix k
Matrix k_std
float64[] state_offset
float64[] command_offset
float64 delay  # seconds by which the command lags its state
float64 command_hold  # seconds, when continuous a and b are driven through a hold
Matrix closed_loop

# Check dynamics_source and cost_freedom before reading anything into these. trace(r) = m.
Matrix a
Matrix b
Matrix q
Matrix r
Matrix p
Matrix q_std
Matrix r_std
string dynamics_source  # "representative", "identified" or "given"
int32 cost_freedom  # dimensions of (q, r) that the data leave open, scale aside

EstimateWindow window
EstimateFit fit
EstimateExcitation excitation
EstimateSolver solver

string json  # the whole estimate as ~/save writes it, keys newer than this message included

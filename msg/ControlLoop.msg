# One part of the law that works by itself. NaN stands for what is not known, or not there.
string[] state_names
string[] command_names

bool valid  # the law still explains these commands
string[] trusted  # of gain, motion, closed_loop, plant and weights; motion vouches for the figures below
string note  # why the motion is not trusted; empty if it is

Matrix k  # u = -k x, for these commands and states
Matrix k_std

# If it is a PID: u = p (r - x) + i ∫(r - x) dt - d dx/dt.
float64 p
float64 i
float64 d
float64 p_std
float64 i_std
float64 d_std

# At the command, with the other loops closed.
float64 phase_margin_deg
float64 phase_margin_deg_std
float64[2] gain_margin_db  # down, up
float64[2] gain_margin_db_std
float64 delay_margin  # seconds
float64 delay_margin_std
float64 crossover_hz
float64 crossover_hz_std

# After a step of the reference.
float64 rise_time  # seconds
float64 overshoot  # per cent
float64 settling_time  # seconds

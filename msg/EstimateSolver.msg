# How the solve for the cost went.
int32 iterations
bool converged
float64 residual

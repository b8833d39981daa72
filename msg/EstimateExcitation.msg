# How much of the state space an estimate's samples explore.
float64 level  # the weakest state direction's RMS as a share of the strongest one's
string[] missing  # state directions that the data never explores
string[] excited_commands  # commands that left the policy and moved the plant

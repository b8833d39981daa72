# Whether the last published estimate still holds. Latched, and sent every period.
std_msgs/Header header  # when it was sent, on the estimator's clock

bool valid  # the last published estimate still explains the robot's commands
string status  # the last fit's verdict, as in LqrEstimate; empty before the first fit
string message  # why the estimate is valid or not, and then the last fit's message
string json  # the last fit as ~/save would write it, whatever its verdict; empty before the first

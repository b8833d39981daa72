# The loops of the last published estimate. Latched, and sent when they or their validity change.
std_msgs/Header header  # when it was sent, on the estimator's clock

ControlLoop[] loops

"""ROS 1 and ROS 2 bags.

rosbags supplies the message types and decodes messages one by one; `layout` reads many at once. The
containers are walked here, because its readers sort by time, which shuffles a run whose clock was
reset into the run before it; they refuse a file that was cut off; and for ROS 1 they hold an index
entry for every message in memory.
"""

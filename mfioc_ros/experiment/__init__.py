"""Planning the dither that identifies a plant and its weights. Needs no ROS."""

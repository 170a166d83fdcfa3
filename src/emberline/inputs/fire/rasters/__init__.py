"""Line risk from daily rasters: each is found, traced along the lines, sampled and summed."""

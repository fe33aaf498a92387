"""Studies of many data sets: the participants of an experiment, and simulated studies that plan one."""

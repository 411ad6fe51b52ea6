"""How well the radio predicts measurements that it has not learned from: the command `calibrate`."""

"""The bench as the device: what a range finder or a gimbal would say on its serial port."""

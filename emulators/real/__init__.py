"""Real devices on serial ports, standing where emulated ones would."""

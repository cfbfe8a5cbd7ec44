"""What holds at any load: equations, stability, transforms and factorial moments."""

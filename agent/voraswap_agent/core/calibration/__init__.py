"""Learning from what chains deliver how far their figures are wrong."""

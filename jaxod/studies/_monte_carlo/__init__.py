"""Monte Carlo studies, in blocks of samples that can run anywhere."""

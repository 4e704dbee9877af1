"""The Kalman filters and the smoother."""

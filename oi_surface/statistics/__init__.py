"""Statistics of station series: tuning, verification and the Kalman filter."""

"""`oi-analyse tune`: error statistics from the departures of many cycles."""

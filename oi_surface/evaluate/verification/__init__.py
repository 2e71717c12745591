"""`oi-analyse verify`: scores of past analyses, and the stations that look wrong."""

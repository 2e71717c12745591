"""One HTML page that tells the person on duty whether a cycle is sound."""

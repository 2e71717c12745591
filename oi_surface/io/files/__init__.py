"""What all files share: writing them whole, their text, their digests, and reading them in isolation."""

"""The four views. Each has the parts that it shows, and the actions that its forms post to."""

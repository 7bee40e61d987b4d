"""The workbench in the browser. It holds no numerics: it keeps a study's settings, and calls what the commands call."""

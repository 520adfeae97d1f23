"""Models from Python functions, which become equations by being run on symbols."""

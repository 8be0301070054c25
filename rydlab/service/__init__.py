"""The acquisition process that outlives a console, and the channel that steers it. Nothing here needs Qt."""

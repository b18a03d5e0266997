"""A time that is censored for some units. Each unit gets a stand-in for it, whose mean is that of the true time."""

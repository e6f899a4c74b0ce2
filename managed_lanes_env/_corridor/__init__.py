"""The corridor model: kinematic waves, several entrances and tolls, and values of time."""

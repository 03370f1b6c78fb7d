"""Models that turn frames into class scores or kinematics."""

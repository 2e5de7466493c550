"""Hardware-in-the-loop PID tuning."""
